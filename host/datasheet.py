"""Read a datasheet's discharge curve: two columns of points, however they were typed or saved."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from typing import cast

import numpy as np

from bms_core import Curve, InputError
from bms_core.cell.curve import Unit as CurveUnit
from bms_core.samples import Floats

from .health.table import Field, Found, Layout, opened, read_fields
from .logs.clock import CLOCK
from .logs.spec import Spec
from .logs.table import Header
from .logs.vocabulary import AMPERE_HOURS, SECONDS, SHARES, VOLTS, Unit, squeeze

# The curve keeps its own unit, because a time or a share only becomes a charge with the cell's capacity.
_POSITIONS = {
    spelling: Unit(unit.symbol)
    for units in (AMPERE_HOURS, SECONDS, SHARES)
    for spelling, unit in units.items()
    if unit.symbol in ("Ah", "mAh", "%", "fraction", "h", "min", "s")
}
_FIELDS = {
    "voltage": Field("voltage_v", (r"\w*(?:voltage|volts?|spannung|tension|potential)", "[vue]|mv"), VOLTS),
    "position": Field(
        "capacity_mah",
        (r"\w*(?:capacity|charge|drawn|used)\w*?|q", r"soc|dod|depth\w*?|percent\w*?", r"\w*(?:time|duration)|t", ""),
        _POSITIONS,
    ),
}


class _Points(Layout):
    by_hand = True


def read_curve(
    path: str | os.PathLike[str],
    rate: float,
    voltage_max_v: float,
    columns: str | None = None,
    sheet: str | None = None,
) -> tuple[Curve, tuple[str, ...]]:
    """Return the curve, and a note for each thing that was assumed. `voltage_max_v` tells two bare columns apart."""
    name, notes = os.fspath(path), list[str]()
    search = _Points(tuple(_FIELDS), tuple(_FIELDS), Spec(), _FIELDS, [tuple(_FIELDS)], columns, ())
    with opened(name, search, sheet, notes) as table:
        named = search.locate(table.header, notes)
        found = _both_columns(table.header, named)
        units = {key: where.unit or _typed_unit(table.header, where.index) for key, where in found.items()}
        # The values stay as they were written until it is known which column is which.
        plain = {key: Field("", (), {s: Unit(u.symbol) for s, u in (_POSITIONS | VOLTS).items()}) for key in found}
        last = table.header.sample[-1]
        clocks = {key: re.match(CLOCK, last[where.index]) is not None for key, where in found.items()}
        unitless = {key: replace(where, unit=None, clock=clocks[key]) for key, where in found.items()}
        said = list[str]()
        numbers = read_fields(table, replace(search, fields=plain), unitless, list(found), said).numbers
    notes += [text for text in said if "has no unit" not in text]
    position, voltage = numbers["position"], numbers["voltage"]
    if not named and _unlike_volts(position, voltage_max_v) < _unlike_volts(voltage, voltage_max_v):
        position, voltage, units = voltage, position, {"position": units["voltage"], "voltage": units["position"]}
    if (units["voltage"] or Unit("")).symbol == "mV" or np.median(voltage) > 100 * voltage_max_v:
        voltage = voltage / 1000
    unit = units["position"].symbol if units["position"] else None
    if any(clocks.values()):  # A discharge lasts about 1/rate hours, which tells 1:30 hours from 1:30 minutes.
        unit = "s" if position.max() * rate > 3600 / 8 else "min"
    return Curve(position, voltage, rate, cast(CurveUnit | None, unit), name), tuple(notes)


def _both_columns(header: Header, named: dict[str, Found]) -> dict[str, Found]:
    """A table of two columns needs no names. The voltage is taken to come second, until the values say otherwise."""
    filled = [k for k in range(len(header.names)) if any(re.search(r"\d", row[k]) for row in header.sample)]
    spare = [k for k in filled if k not in {where.index for where in named.values()}]
    missing = [key for key in ("position", "voltage") if key not in named]
    if missing and len(spare) != len(missing):
        raise InputError(
            "it is not clear which columns are the curve. Keep two, the charge or time and the voltage, "
            "or name them, as in --columns capacity_mah=HEADER,voltage_v=HEADER."
        )
    return named | {key: Found(index, 0, None, False) for key, index in zip(missing, spare, strict=False)}


def _typed_unit(header: Header, index: int) -> Unit | None:
    """A unit in the cells, as in 250 mAh, or at the end of a header that is otherwise unknown."""
    for text in (header.sample[-1][index], header.names[index]):
        if (word := re.search(r"([^\W\d]+|%)\W*$", text[-40:])) and (
            unit := (_POSITIONS | VOLTS).get(squeeze(word[1]))
        ):
            return unit
    return None


def _unlike_volts(values: Floats, top_v: float) -> float:
    """A curve's voltages all lie near the cell's, in volts or in millivolts. Its other axis starts near zero."""
    sizes = np.abs(values) + 1e-9
    return min(float(np.abs(np.log(sizes / (0.85 * top_v * scale))).mean()) for scale in (1, 1000))
