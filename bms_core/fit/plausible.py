"""Refuse logs that cannot be this cell's, and a capacity that they contradict."""

from __future__ import annotations

import numpy as np

from ..cell.keys import SOC_RANGE_PCT
from ..errors import InputError
from .design import Run

_LEAST_SAMPLES = 20
_LEAST_SOC_SPAN = 0.05
_MOST_OUTSIDE_SHARE = 0.25
_CONTRADICTION = 0.25
MILD_DEGC = 15.0
"""A colder cell reaches its cut-off with much charge left, so its discharge does not show the capacity."""
_KNEE = 3.0
"""In the last twentieth of a whole discharge, the voltage falls this many times faster than in the middle."""
_KNEE_DROP = 0.025
_WRONG_UNIT = 20.0


def check_logs(runs: list[Run]) -> None:
    """Refuse logs from which no cell could be fitted, whatever its capacity."""
    for run in runs:
        name = run.log.name
        if len(run.log) < _LEAST_SAMPLES:
            raise InputError(f"{name}: the log is too short to fit. Give one of {_LEAST_SAMPLES} samples or more.")
        if run.dt_s.sum() == 0:
            raise InputError(f"{name}: all its time stamps are the same. Name the time's column with --columns.")
        if run.log.voltage_v.max() > 100 or np.median(run.log.voltage_v) <= 0:
            raise InputError(f"{name}: the voltages are not between 0 and 100 V. Check the column's unit.")
    levels = [float(np.median(run.log.voltage_v)) for run in runs]
    if max(levels) > 1.5 * min(levels):
        low_run, high_run = runs[int(np.argmin(levels))], runs[int(np.argmax(levels))]
        raise InputError(
            f"{low_run.log.name} is near {min(levels):.2f} V and {high_run.log.name} near {max(levels):.2f} V. "
            "Fit logs of one kind of cell only."
        )


def check_capacity(runs: list[Run], capacity_ah: float, voltage_min_v: float | None) -> None:
    """Refuse a capacity that is more than a quarter away from what a whole discharge drew."""
    deepest = min(runs, key=lambda run: run.soc.min())
    drawn, name = 1 - float(deepest.soc.min()), deepest.log.name
    emptied = any(
        run.soc.min() < 1 - 0.9 * drawn
        and run.log.temperature_degc[run.soc.argmin()] >= MILD_DEGC
        and reaches_empty(run, voltage_min_v)
        for run in runs
    )
    from_full = deepest.soc.max() < 1 + _CONTRADICTION  # Otherwise its start is wrong, which `soc_covered` says.
    too_large = emptied and from_full and 1 / _WRONG_UNIT < drawn < 1 - _CONTRADICTION
    if too_large or 1 + _CONTRADICTION < drawn < _WRONG_UNIT:
        raise InputError(
            f"{name}: it draws {drawn * capacity_ah:.3g} Ah from full{' to empty' if emptied else ''}, which "
            f"contradicts a capacity of {capacity_ah:g} Ah. Give --capacity {drawn * capacity_ah:.3g}, or --soc0 if "
            "it does not start full, or --insist to keep yours."
        )


def soc_covered(runs: list[Run], capacity_ah: float, insist: bool) -> tuple[float, float]:
    """Return the SOC range that the logs reached, and refuse one that mostly lies outside the tables."""
    for run in runs:
        low, high = 100 * run.soc.min(), 100 * run.soc.max()
        moved = np.abs(np.diff(run.soc, prepend=run.soc[0])) + 1e-12  # A long rest at an end is no fault.
        outside = np.average(run.weight == 0, weights=moved)
        if outside > (1 - _LEAST_SOC_SPAN if insist else _MOST_OUTSIDE_SHARE):
            cause = "the sign of the current (positive charges)" if high > SOC_RANGE_PCT[1] else "the current's unit"
            raise InputError(
                f"{run.log.name}: with {capacity_ah:g} Ah its SOC would run from {low:.0f} to {high:.0f} %. "
                f"Check the capacity, the starting SOC, the time's unit and {cause}."
            )
    soc = np.concatenate([run.soc[run.weight > 0] for run in runs])
    if np.ptp(soc) < _LEAST_SOC_SPAN:
        raise InputError(
            f"{runs[0].log.name}: with {capacity_ah:g} Ah the logs span only {100 * np.ptp(soc):.1f} % of SOC. "
            "Check that the capacity is in Ah, or add a log of a deeper discharge."
        )
    return float(soc.min()), float(soc.max())


def reaches_empty(run: Run, voltage_min_v: float | None = None) -> bool:
    """Whether a log's deepest discharge ends at the cut-off, or where the voltage of an empty cell falls away."""
    end = int(run.soc.argmin())
    first = int(run.soc[: end + 1].argmax())
    span = run.soc[first] - run.soc[end]
    if span <= 0:
        return False
    # A straight line through the load takes the drop over R0 out, so that a drive's peaks do not pass for the knee.
    rate, voltage_v = run.rate[first : end + 1], run.log.voltage_v[first : end + 1]
    steps = np.diff(rate)
    unloaded_v = voltage_v - rate * max(float(steps @ np.diff(voltage_v)), 0) / (steps @ steps + 1e-3)
    depth = np.maximum.accumulate((run.soc[first] - run.soc[first : end + 1]) / span)
    if voltage_min_v is not None and voltage_v[depth > 0.98].min() <= 1.02 * voltage_min_v:
        return True
    nearby = (np.abs(depth - at) <= np.abs(depth - at).min() + 0.02 for at in (0.25, 0.75, 0.95))
    early_v, late_v, last_v = (float(np.median(unloaded_v[rows])) for rows in nearby)
    drop_v = last_v - float(unloaded_v[depth > 0.99].min())
    return drop_v > max(_KNEE * (early_v - late_v) / 10, _KNEE_DROP * early_v)
