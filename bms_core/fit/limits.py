"""Guess the limits that the user did not give. They leave room beyond the logs, so that the same use trips none."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cell.usual import lfp_cells, usual_limits
from ..samples import Floats
from .anchor import held_top_v, taper_ends
from .design import Run
from .plausible import reaches_empty

_VOLT_STEP = 0.05
_RIPPLE = 0.0025
"""A charger passes its own voltage by up to this share."""
_VOLTAGE_ROOM = 0.02
_MOST_OVERSHOOT = 0.03
_CURRENT_ROOM = 1.25
_DEGC_ROOM = 5.0
_GENTLE_C = 0.1
_EMPTY_PER_FULL_V = 0.7
"""Lithium-ion, LFP and lead-acid cells are all empty at about this share of their charge voltage."""
_LFP_TOP_V = 3.6
_LITHIUM_RESTED_V, _LITHIUM_TOP_V = 4.1, 4.2


def infer_limits(
    runs: list[Run], capacity_ah: float, soc: Floats, ocv_v: Floats, given: Mapping[str, float]
) -> tuple[dict[str, Any], dict[str, float]]:
    """Return the keys of a cell file's `[limits]`, given or guessed, and the margins that `[protection]` then needs."""
    current_a, voltage_v, degc = (
        np.concatenate([getattr(run.log, key) for run in runs])
        for key in ("current_a", "voltage_v", "temperature_degc")
    )
    top_v = given.get("voltage_max_v") or _top_v(runs, capacity_ah, soc, ocv_v)
    bottom_v = _bottom_v(runs, top_v)
    tapers = [run.log.current_a[end] for run in runs for end in taper_ends(run.log, capacity_ah, top_v)]
    guesses = usual_limits(capacity_ah) | {"voltage_min_v": bottom_v, "voltage_max_v": top_v}
    for key, seen_a in (("discharge_current_a", -current_a.min()), ("charge_current_a", current_a.max())):
        guesses[key] = max(guesses[key], _CURRENT_ROOM * seen_a)
    guesses["taper_current_a"] = float(np.median(tapers)) if tapers else guesses["taper_current_a"]
    coldest, hottest = (_DEGC_ROOM * round(seen / _DEGC_ROOM) for seen in (degc.min(), degc.max()))
    guesses["temperature_min_degc"] = max(min(guesses["temperature_min_degc"], coldest - _DEGC_ROOM), -100)
    guesses["temperature_max_degc"] = min(max(guesses["temperature_max_degc"], hottest + _DEGC_ROOM), 125)
    inferred = {key: float(f"{value:.4g}") for key, value in guesses.items() if key not in given}

    margins = {}
    if "voltage_min_v" in inferred:
        margins["undervoltage_margin_v"] = round(_VOLTAGE_ROOM * bottom_v, 3)
    if "voltage_max_v" in inferred:
        overshoot = np.max(voltage_v[current_a <= _GENTLE_C * capacity_ah], initial=top_v) / top_v - 1
        margins["overvoltage_margin_v"] = round(min(overshoot + 2 * _RIPPLE, _MOST_OVERSHOOT) * top_v, 3)
    return {**inferred, **given, "inferred": list(inferred)}, margins


def _top_v(runs: list[Run], capacity_ah: float, soc: Floats, ocv_v: Floats) -> float:
    """The voltage that a charger held. Logs without a charge show less, so a lithium cell gets its chemistry's."""
    held_v = max(held_top_v(run.log, capacity_ah) for run in runs)
    if not any(taper_ends(run.log, capacity_ah, held_v) for run in runs):
        held_v = max(held_v, float(np.interp(1.0, soc, ocv_v)) / (1 + 2 * _RIPPLE))
        if cells := lfp_cells(soc, ocv_v):
            held_v = max(held_v, cells * _LFP_TOP_V)
        elif _LITHIUM_RESTED_V < held_v < _LITHIUM_TOP_V:
            held_v = _LITHIUM_TOP_V
    return math.ceil(held_v / (1 + _RIPPLE) / _VOLT_STEP) * _VOLT_STEP


def _bottom_v(runs: list[Run], top_v: float) -> float:
    """A cycler overshoots its cut-off now and then, so the deepest logs vote on it."""
    lowest_v = np.array([run.log.voltage_v.min() for run in runs])
    bottom_v = float(np.median(lowest_v[lowest_v <= lowest_v.min() + 0.05 * abs(lowest_v.min())]))
    if not any(reaches_empty(run) or run.soc.min() < 0.05 for run in runs):
        bottom_v = min(bottom_v, _EMPTY_PER_FULL_V * top_v)
    return max(round(bottom_v / _VOLT_STEP), 1) * _VOLT_STEP
