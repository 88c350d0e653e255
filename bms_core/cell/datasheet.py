"""Make a cell from its datasheet, with noise tables that admit how little was measured."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..samples import ROOM_DEGC, Floats
from ..textfile import validate
from .chemistry import Chemistry, cells_in, chemistry_ocv, find_chemistry
from .curve import Curve, curve_points
from .keys import significant
from .scale import pack_of
from .schema import Cell
from .usual import (
    DIFFUSION_H,
    R0_PER_VOLT,
    R1_PER_R0,
    SENSOR_OFFSET_C,
    colder_by,
    emptier_by,
    has_plateau,
    usual_hysteresis_v,
    usual_limits,
)

_SOC = np.concatenate([[-5, -3], np.arange(-1, 6), [7, 9, 12], np.arange(15, 91, 5), [93, 95, 97, 98, 99, 100]]) / 100
_DEGC = np.array([-20.0, 0.0, ROOM_DEGC, 50.0])
_R0_PER_IMPEDANCE = 1.4
"""A step of the current meets the charge transfer as well, which an impedance at 1 kHz leaves out."""
_TAU_S = 60.0
_SENSOR_PER_VOLT = 0.0003
_MAKERS_PER_VOLT = 0.006
"""The whole curve of one maker's cell lies this far from another's, and no amount of data averages that out."""
_READING_PER_VOLT = 0.002
"""How well a voltage can be read off a plot, and how far one cell is from the one that was plotted: 7 mV."""
_CURVE_SOC_DOUBT = 0.01
_STEEP_SOC = 0.95
_GIVEN_OHM_DOUBT, _GUESSED_OHM_DOUBT = 0.4, 0.8
_ENTROPIC_PER_DEGC = 1e-4
_RESTED_FULL = 0.995
"""A full cell with a sloped OCV rests at this share of its charge voltage, whatever a plot's first point shows."""
_MOST_DROP = 0.5
_MOST_CHARGE_NOISE_V = 4.0
_WINDOW_SLACK = 0.1


def new_cell(
    capacity_ah: float,
    voltage_min_v: float,
    voltage_max_v: float,
    *,
    curve: Curve | None = None,
    chemistry: str | None = None,
    resistance_ohm: float | None = None,
    series: int = 1,
    parallel: int = 1,
    name: str = "cell",
    limits: Mapping[str, float] | None = None,
    insist: bool = False,
) -> Cell:
    """A cell from its datasheet's discharge curve, or from the name of its chemistry alone.

    `resistance_ohm` is the datasheet's impedance, usually at 1 kHz. `limits` takes the other keys of `[limits]`. Every
    figure is that of one cell, and `series` and `parallel` then make a pack of such cells.
    """
    if not 0.001 <= capacity_ah <= 2000:
        raise InputError(f"A capacity of {capacity_ah:g} Ah is outside 0.001 to 2000. Give it in ampere-hours.")
    if not 0 < voltage_min_v < voltage_max_v <= 100:
        raise InputError(
            f"{voltage_min_v:g} to {voltage_max_v:g} V is no cell's window. Give it in volts, lowest first."
        )
    kind = None if chemistry is None else find_chemistry(chemistry)
    nominal_v = (voltage_min_v + voltage_max_v) / 2
    r0_v = _drop_at_1c(resistance_ohm, capacity_ah, nominal_v, kind)
    ohm_doubt = _GUESSED_OHM_DOUBT if resistance_ohm is None else _GIVEN_OHM_DOUBT
    if curve is not None:
        soc, loaded_v = curve_points(curve, capacity_ah, insist)
        _check_window(curve, soc, loaded_v, voltage_min_v, voltage_max_v)
        ocv_v, doubt_v = _ocv_from_curve(soc, loaded_v, curve.rate, r0_v, ohm_doubt, voltage_max_v)
        lasting_per_volt = _SENSOR_PER_VOLT
        source = f"From a datasheet's discharge curve at {curve.rate:g}C, and not measured."
    elif kind is not None:
        cells = cells_in(kind, voltage_min_v, voltage_max_v, series)
        ocv_v, doubt_v = chemistry_ocv(kind, _SOC, voltage_max_v, cells)
        lasting_per_volt = kind.variety * _MAKERS_PER_VOLT
        taken = f", taken as {cells} cells in series" * (cells > 1)
        source = f"From the chemistry {kind.name} alone{taken}, and not measured. {kind.source}"
    else:
        raise InputError("A new cell needs its datasheet's discharge curve or its chemistry. Give one or both.")

    middle_v = float(np.interp(0.5, _SOC, ocv_v))
    given = {"voltage_min_v": voltage_min_v, "voltage_max_v": voltage_max_v, **(limits or {})}
    guessed = {key: value for key, value in usual_limits(capacity_ah).items() if key not in given}
    model, noise = _tables(ocv_v, doubt_v, r0_v / capacity_ah, ohm_doubt)
    hysteresis_v = usual_hysteresis_v(_SOC, ocv_v) if kind is None else kind.hysteresis_per_volt * middle_v
    if kind is not None and kind.charge_noise_per_volt:
        noise["charge_v"] = significant(min(kind.charge_noise_per_volt * middle_v, _MOST_CHARGE_NOISE_V), 3)
    keys = {
        "name": name,
        "source": source,
        "capacity_ah": capacity_ah,
        "limits": {**guessed, **given, "inferred": list(guessed)},
        "model": model | {"hysteresis_v": round(hysteresis_v, 5)},
        "noise": noise
        | {
            "voltage_v": significant(np.clip(lasting_per_volt * middle_v, 1e-4, 0.25), 3),
            "current_offset_a": significant(SENSOR_OFFSET_C * capacity_ah, 4),
        },
    }
    return pack_of(validate(Cell, keys, "the new cell"), series, parallel)


def _drop_at_1c(resistance_ohm: float | None, capacity_ah: float, nominal_v: float, kind: Chemistry | None) -> float:
    if resistance_ohm is None:
        return nominal_v * (R0_PER_VOLT if kind is None else kind.r0_per_volt)
    if not 0 < resistance_ohm * capacity_ah < _MOST_DROP * nominal_v:
        raise InputError(
            f"A resistance of {resistance_ohm:g} ohm would drop {resistance_ohm * capacity_ah:.3g} V at 1C. "
            "Give it in ohms, so 0.025 for 25 milliohms."
        )
    return _R0_PER_IMPEDANCE * resistance_ohm * capacity_ah


def _check_window(curve: Curve, soc: Floats, loaded_v: Floats, low_v: float, high_v: float) -> None:
    too_high, too_low = loaded_v[-1] > (1 + _WINDOW_SLACK) * high_v, np.median(loaded_v) < low_v
    if too_high or too_low or loaded_v[-1] < (1 - 2.5 * _WINDOW_SLACK) * high_v:
        raise InputError(
            f"{curve.name}: it runs from {loaded_v[-1]:g} to {loaded_v[0]:g} V, but the cell works between {low_v:g} "
            f"and {high_v:g} V. Give the curve and the limits of one and the same cell."
        )
    if soc[-1] > _STEEP_SOC and np.interp(_STEEP_SOC, soc, loaded_v) >= _RESTED_FULL * high_v:
        raise InputError(f"{curve.name}: it stays at {high_v:g} V, as only a charge does. Give a discharge's curve.")


def _ocv_from_curve(
    soc: Floats, loaded_v: Floats, rate: float, r0_v: float, ohm_doubt: float, top_v: float
) -> tuple[Floats, Floats]:
    """Add the drops of the curve's own load to a monotone spline through it. Return that and its doubt."""
    from scipy.interpolate import PchipInterpolator

    inside = np.clip(_SOC, soc[0], soc[-1])
    slopes = np.diff(loaded_v) / np.diff(soc)
    beyond_v = (_SOC - inside) * np.where(inside > _SOC, slopes[0], slopes[-1])
    spline_v = PchipInterpolator(soc, loaded_v)(inside)
    drop_v = rate * r0_v * (1 + R1_PER_R0 * (_SOC < 1))  # The RC branch is still at rest in the curve's first point.
    ocv_v = np.clip(spline_v + beyond_v + drop_v, loaded_v[0] / 2, top_v)
    if not has_plateau(_SOC, ocv_v):
        ocv_v[-1] = np.clip(_RESTED_FULL * top_v, ocv_v[-1], ocv_v[-1] + 2 * drop_v[-1])
    ocv_v = np.maximum.accumulate(ocv_v) + 1e-5 * np.arange(len(_SOC))
    between_v = np.abs(spline_v - np.interp(inside, soc, loaded_v))
    doubts_v = np.broadcast_arrays(
        _READING_PER_VOLT * np.median(loaded_v),
        (_CURVE_SOC_DOUBT + DIFFUSION_H * rate * (_SOC < _STEEP_SOC)) * np.gradient(ocv_v, _SOC),
        ohm_doubt * drop_v * emptier_by(_SOC),
        between_v + np.abs(beyond_v),
    )
    return ocv_v, np.linalg.norm(doubts_v, axis=0)


def _tables(ocv_v: Floats, doubt_v: Floats, r0_ohm: float, ohm_doubt: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """The tables of `[model]` and `[noise]`. Half of what Arrhenius' law adds to a resistance counts as doubt."""
    cold, away_degc = colder_by(_DEGC)[:, None], np.abs(_DEGC - ROOM_DEGC)[:, None]
    r0 = r0_ohm * cold * np.ones_like(_SOC)
    r1 = R1_PER_R0 * r0 * emptier_by(_SOC)
    doubt = ohm_doubt + np.abs(np.log(cold)) / 2
    model = {
        "soc_pct": np.round(100 * _SOC).tolist(),
        "temperature_degc": _DEGC.tolist(),
        "ocv_v": [np.round(ocv_v, 5).tolist()] * len(_DEGC),
        "r0_ohm": significant(r0, 4),
        "r1_ohm": significant(r1, 4),
        "tau_s": np.full_like(r0, _TAU_S).tolist(),
    }
    noise = {
        "ocv_v": significant(np.hypot(doubt_v, _ENTROPIC_PER_DEGC * away_degc * ocv_v), 3),
        "slow_ohm": significant(doubt * (r0 + r1), 3),
        "fast_ohm": significant(doubt * r0, 3),
    }
    return model, noise
