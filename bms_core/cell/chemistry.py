"""The chemistries that `bms cell new` knows. `tools/make_chemistries.py` writes their curves into chemistries.toml."""

from __future__ import annotations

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
_TOP_SLACK = 0.13
"""Datasheets' charge voltages for one chemistry differ by up to this share."""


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


def chemistry_ocv(kind: Chemistry, soc: Floats, low_v: float, high_v: float, series: int) -> tuple[Floats, Floats]:
    """The OCV and its doubt at `soc`, for as many cells as the voltages show: a 12 V block has six."""
    cells = max(round(high_v / kind.voltage_max_v), 1)
    top_v = high_v / cells
    knots, ocv_v = np.array(kind.soc_pct) / 100, np.array(kind.ocv_v)
    if abs(top_v / kind.voltage_max_v - 1) > _TOP_SLACK or not low_v / cells < np.interp(0.5, knots, ocv_v) < top_v:
        raise InputError(
            f"{low_v:g} to {high_v:g} V does not suit {kind.name}, whose cells charge to about "
            f"{kind.voltage_max_v:g} V. Check the chemistry and the voltages."
        )
    if cells == series > 1 and kind.voltage_max_v > 3:
        raise InputError(f"{high_v:g} V is the voltage of {cells} cells. With --series, give the figures of one cell.")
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
