"""What most cells have in common. These round figures stand in wherever a cell's own were not measured."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..samples import ROOM_DEGC, Floats

R0_PER_VOLT = 0.02
"""The share of its voltage that a cell drops at once at 1C: 74 mV for lithium-ion."""
R1_PER_R0 = 0.6
"""Pulse tests of the measured cells give 0.25 to 1.1."""
TAU_S = 40.0
DIFFUSION_H = 0.05
"""Under a load that never lets up, the voltage runs some minutes ahead of the SOC. One curve cannot show how many."""
SENSOR_OFFSET_C = 1 / 64
"""The offset of a cheap current sensor. The gauge learns a better sensor's from there."""
ACTIVATION_K = 2500.0
"""Activation energy over the gas constant for a lithium-ion cell's total resistance, about 21 kJ/mol."""
KELVIN = 273.15
LFP_OCV_V = {0.5: 3.28, 0.85: 3.32}
"""Every maker's LFP cell rests at these voltages after a discharge, because each is that of two phases in balance."""
_LFP_ABOVE = 1.03
_LFP_RISE, _LFP_PACK_RISE = 0.05, 0.03
"""From 50 to 90 %, also under a load. A pack must be flatter, since NiMH and lead-acid packs have like voltages."""
_FLAT_RISE = 0.04
"""From 30 to 90 %, the OCV of LFP rises by less than this share, and that of other cells by twice as much."""


def colder_by(degc: ArrayLike, than_degc: float = ROOM_DEGC, activation_k: float = ACTIVATION_K) -> Floats:
    """The factor by which a resistance is higher at one temperature than at another, by Arrhenius' law."""
    return np.asarray(np.exp(activation_k * (1 / np.add(degc, KELVIN) - 1 / (than_degc + KELVIN))))


def emptier_by(soc: ArrayLike) -> Floats:
    """The factor by which the RC branch's resistance is higher than at half full. It trebles in the last tenth."""
    return np.asarray(1 + 2 * np.exp(-np.maximum(soc, 0) / 0.07))


def has_plateau(soc: Floats, ocv_v: Floats) -> bool:
    """Whether the OCV is as flat as that of LFP, in which two phases lie side by side."""
    return _rise(soc, ocv_v) < _FLAT_RISE


def lfp_cells(soc: Floats, voltage_v: Floats, below: float = 0.03) -> int:
    """How many LFP cells in series give this curve, or 0. It may lie a share `below` their OCV, as under a load."""
    middle_v, high_v = np.interp([0.5, 0.9], soc, voltage_v)
    cells = int(np.ceil(middle_v / LFP_OCV_V[0.5] / _LFP_ABOVE))
    flat = high_v / middle_v - 1 < (_LFP_RISE if cells == 1 else _LFP_PACK_RISE)
    return cells if flat and middle_v > (1 - below) * cells * LFP_OCV_V[0.5] else 0


def usual_hysteresis_v(soc: Floats, ocv_v: Floats) -> float:
    """A flat OCV has some 30 mV between its branches, and a sloped one a few mV."""
    share = np.interp(_rise(soc, ocv_v), [_FLAT_RISE, 2 * _FLAT_RISE], [0.009, 0.001])
    return float(np.interp(0.5, soc, ocv_v) * share)


def usual_limits(capacity_ah: float) -> dict[str, float]:
    """The currents and temperatures that nearly every datasheet allows, with a little room for a sensor's error."""
    return {
        "discharge_current_a": 1.25 * capacity_ah,
        "charge_current_a": 0.625 * capacity_ah,
        "taper_current_a": 0.05 * capacity_ah,
        "temperature_min_degc": -10.0,
        "temperature_max_degc": 50.0,
        "charge_temperature_min_degc": 0.0,
        "charge_temperature_max_degc": 45.0,
    }


def _rise(soc: Floats, ocv_v: Floats) -> float:
    low_v, middle_v, high_v = np.interp([0.3, 0.5, 0.9], soc, ocv_v)
    return float((high_v - low_v) / middle_v)
