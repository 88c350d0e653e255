"""The chemistries that `bms cell new` knows. `tools/make_chemistries.py` writes their curves into chemistries.toml."""

from __future__ import annotations

import math
import re
from functools import cache
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..samples import Floats
from ..textfile import read_toml
from .keys import Section

_OCV_DOUBT_PER_VOLT = 0.004
"""With `_SOC_DOUBT`, how far another maker's cell may lie from the one that was measured: 15 mV for lithium-ion."""
_SOC_DOUBT = 0.06
_TOP_SLACK, _USUAL_TOP = 0.13, 0.065
"""Datasheets' charge voltages for one chemistry differ by up to the first share, and most by less than the second."""
_ROUND_V = 0.05


class Chemistry(Section):
    """One cell's OCV on its discharge branch at room temperature, and what else is usual for its kind."""

    name: str
    aliases: tuple[str, ...]
    source: str
    voltage_max_v: float
    r0_per_volt: float
    hysteresis_per_volt: float
    charge_noise_per_volt: float
    variety: float
    """How much more its makers' cells differ from each other than those of one lithium-ion chemistry do."""
    extends: bool
    """Whether a higher charge voltage stores more. Otherwise it only finishes the charge sooner."""
    soc_pct: tuple[float, ...]
    ocv_v: tuple[float, ...]


@cache
def chemistries() -> tuple[Chemistry, ...]:
    tables = read_toml(Path(__file__).with_name("chemistries.toml"), "table of chemistries")
    return tuple(Chemistry(name=name, **keys) for name, keys in tables.items())


def find_chemistry(name: str) -> Chemistry:
    """Take any usual spelling, such as LiFePO4, Li-Po or sodium_ion."""
    for kind in chemistries():
        if _plain(name) in map(_plain, (kind.name, *kind.aliases)):
            return kind
    raise InputError(f"{name!r} is no chemistry that is known here. Use {', '.join(k.name for k in chemistries())}.")


def cells_in(kind: Chemistry, low_v: float, high_v: float, series: int) -> int:
    """How many cells these voltages are of: a 12 V block has six. A count that could be another is refused."""
    middle_v, near = np.interp(50, kind.soc_pct, kind.ocv_v), high_v / kind.voltage_max_v
    counts = [n for n in range(1, 101) if abs(near / n - 1) <= _TOP_SLACK and low_v < n * middle_v < high_v]
    if not counts:
        raise InputError(
            f"{low_v:g} to {high_v:g} V does not suit {kind.name}, whose cells charge to about "
            f"{kind.voltage_max_v:g} V. Check the chemistry and the voltages."
        )
    usual = [n for n in counts if abs(near / n - 1) <= _USUAL_TOP]
    both = _round_for(usual, low_v, high_v) or _round_for(counts, low_v, high_v)
    likely = both or _round_for(usual, high_v) or usual or counts
    if likely[1:]:
        raise InputError(
            f"{low_v:g} to {high_v:g} V may be {' or '.join(map(str, likely))} cells of {kind.name}. "
            "Give the voltages of one cell, and their number as --series."
        )
    if likely[0] == series > 1 and kind.voltage_max_v > 3:
        raise InputError(f"{high_v:g} V is the voltage of {series} cells. With --series, give the figures of one cell.")
    return likely[0]


def _round_for(counts: list[int], *volts: float) -> list[int]:
    """People multiply one cell's round figures, so keep the counts that divide into such."""
    return [n for n in counts if all(abs(math.remainder(v / n, _ROUND_V)) < _ROUND_V / 100 for v in volts)]


def chemistry_ocv(kind: Chemistry, soc: Floats, high_v: float, cells: int) -> tuple[Floats, Floats]:
    """The OCV and its doubt at `soc`, for `cells` in series that are charged to `high_v`."""
    top_v, knots, ocv_v = high_v / cells, np.array(kind.soc_pct) / 100, np.array(kind.ocv_v)
    if kind.extends and top_v > kind.voltage_max_v:
        slope_v = float(ocv_v[-1] - np.interp(0.8, knots, ocv_v)) / 0.2
        longer = 1 + (top_v - kind.voltage_max_v) / slope_v
        knots, ocv_v = np.append(knots, longer) / longer, np.append(ocv_v, ocv_v[-1] + top_v - kind.voltage_max_v)
    at_v = cells * np.interp(soc, knots, ocv_v)
    # Every maker's cell is full at its charge voltage, so the doubt of the SOC fades towards there.
    reach = kind.variety * _SOC_DOUBT * np.clip((1.02 - soc) / 0.2, 0, 1)
    shifted_v = cells * (np.interp(soc + reach, knots, ocv_v) - np.interp(soc - reach, knots, ocv_v)) / 2
    return at_v, np.hypot(kind.variety * _OCV_DOUBT_PER_VOLT * at_v, shifted_v)


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())
