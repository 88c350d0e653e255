"""Guess the limits that the user did not give, from what the logs did to the cell."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .anchor import finished_charges
from .design import Run

_VOLT_STEP = 0.05
_USUAL_TAPER_C = 0.05
_USUAL_CHARGE_C = 0.5
_USUAL_CHARGE_DEGC = (0.0, 45.0)


def infer_limits(runs: list[Run], capacity_ah: float, full_ocv_v: float, given: Mapping[str, float]) -> dict[str, Any]:
    """Return the keys of a cell file's `[limits]`: those given, and guesses for the rest."""
    current_a, voltage_v, degc = (
        np.concatenate([getattr(run.log, key) for run in runs])
        for key in ("current_a", "voltage_v", "temperature_degc")
    )
    tapers = [run.log.current_a[end] for run in runs for end in finished_charges(run.log, capacity_ah)]
    # Regeneration overshoots the charge voltage, and a charger's ripple passes it by a few millivolts.
    top_v = np.max(voltage_v[current_a <= 0.1 * capacity_ah], initial=full_ocv_v - 0.02) - 0.01
    # A cycler overshoots its cut-off now and then, so the deepest logs vote on it.
    lowest_v = np.array([run.log.voltage_v.min() for run in runs])
    bottom_v = np.median(lowest_v[lowest_v <= lowest_v.min() + 0.05 * abs(lowest_v.min())])
    guesses = {
        "voltage_min_v": max(round(bottom_v / _VOLT_STEP), 1) * _VOLT_STEP,
        "voltage_max_v": math.ceil(top_v / _VOLT_STEP) * _VOLT_STEP,
        "discharge_current_a": max(-current_a.min(), _USUAL_TAPER_C * capacity_ah),
        "charge_current_a": max(current_a.max(), _USUAL_CHARGE_C * capacity_ah),
        "taper_current_a": np.median(tapers) if tapers else _USUAL_TAPER_C * capacity_ah,
        "temperature_min_degc": min(5 * math.floor(degc.min() / 5), _USUAL_CHARGE_DEGC[0]),
        "temperature_max_degc": max(5 * math.ceil(degc.max() / 5), _USUAL_CHARGE_DEGC[1]),
        "charge_temperature_min_degc": _USUAL_CHARGE_DEGC[0],
        "charge_temperature_max_degc": _USUAL_CHARGE_DEGC[1],
    }
    inferred = {key: float(f"{value:.4g}") for key, value in guesses.items() if key not in given}
    return {**inferred, **given, "inferred": list(inferred)}
