"""Why a log contradicts a cell file. This fits the log afresh, and uses nothing that the gauge made of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..cell.model import charge_branch, corners, lookup
from ..cell.schema import Cell
from ..samples import Floats, Samples

_USUAL_RESISTANCE = (1 / 3, 3.0)
_USUAL_CAPACITY = (0.6, 1.4)
"""A worn, a cold or a generous cell stays within these shares of its file."""
_LEAST_STEP_C = 0.02
_STEP_SHARE = 0.3
_LONGEST_STEP_S = 130.0
_LEAST_STEPS = 3
_RESTING_C = 0.03
"""A cheap sensor's offset may be this large, so a smaller current says nothing of the capacity."""
_STRETCH_S = 86_400.0
_STRETCH_TRAVEL = 2.0
_LEAST_TRAVEL = 0.2
_LEAST_SPAN = 0.25
"""A shorter piece of the OCV can be stretched to fit almost any cell's log."""
_LEFT_OUT = 1.25
"""A counter that moves this many times more than the current shows that the log leaves something out."""
_MOST_STRETCHES = 3
_POINTS = 150
_MOST_ROWS = 50_000
_CAPACITIES = np.geomspace(1 / 8, 8, 73)
_TOPS = np.linspace(0.2, 1.02, 42)
_GOOD_SIGMAS, _MISFIT_SIGMAS = 0.8, 2.0
"""The first is the mean size of a normal error."""
_BETTER = 2.0
"""Another capacity or sign is blamed only if it fits this many times better than any usual one."""


@dataclass(frozen=True)
class Diagnosis:
    """The likeliest cause. `ratio` is the log's resistance or capacity over the file's."""

    cause: Literal["sign", "resistance", "capacity", "cell"]
    ratio: float = 1.0


def diagnose(cell: Cell, samples: Samples) -> Diagnosis | None:
    """Say what is wrong, if the log cannot be of this cell as the file describes it."""
    ohm_ratio = _resistance_ratio(cell, samples)
    if ohm_ratio is not None and ohm_ratio < 0:
        return Diagnosis("sign")
    charge_ah = samples.charge_ah()
    stretches = list(_stretches(samples, charge_ah, cell.capacity_ah))

    def misfits(sign: int, capacities: Floats) -> Floats:
        each = (_misfits(cell, samples, rows, sign, capacities) / len(stretches) for rows in stretches)
        return sum(each, np.zeros(len(capacities)))

    # The other capacities and the other sign take most of the time, so they are tried only where they could win.
    best_usual = misfits(1, _CAPACITIES[np.clip(_CAPACITIES, *_USUAL_CAPACITY) == _CAPACITIES]).min()
    misfit = misfits(1, _CAPACITIES) if best_usual > _GOOD_SIGMAS else np.full(len(_CAPACITIES), best_usual)
    best = int(misfit.argmin())
    if best_usual > _MISFIT_SIGMAS and _BETTER * misfits(-1, _CAPACITIES).min() < misfit[best]:
        return Diagnosis("sign")
    span_ah = max((np.ptp(charge_ah[rows]) for rows in stretches), default=0)
    telling = span_ah > _LEAST_SPAN * _CAPACITIES[best] * cell.capacity_ah
    if telling and _BETTER * misfit[best] < best_usual and misfit[best] < _MISFIT_SIGMAS:
        return Diagnosis("capacity", float(_CAPACITIES[best]))
    if ohm_ratio is not None and not _USUAL_RESISTANCE[0] < ohm_ratio < _USUAL_RESISTANCE[1]:
        return Diagnosis("resistance", ohm_ratio)
    return Diagnosis("cell") if best_usual > _MISFIT_SIGMAS else None


def _tables(cell: Cell, soc: Floats, degc: Floats, *tables: tuple[tuple[float, ...], ...]) -> list[Floats]:
    at = corners(np.array(cell.model.soc_pct) / 100, np.array(cell.model.temperature_degc), soc, degc)
    return [lookup(table, at) for table in tables]


def _resistance_ratio(cell: Cell, samples: Samples) -> float | None:
    """The median step of the voltage over the model's, at the large steps of the current."""
    steps_a, dt_s, model = np.diff(samples.current_a), np.diff(samples.time_s), cell.model
    if len(steps_a) < _LEAST_STEPS:
        return None
    least_a = max(_LEAST_STEP_C * cell.capacity_ah, _STEP_SHARE * np.sort(np.abs(steps_a))[-_LEAST_STEPS])
    rows = np.flatnonzero((np.abs(steps_a) >= least_a) & (dt_s <= _LONGEST_STEP_S))[:_MOST_ROWS]
    if len(rows) < _LEAST_STEPS:
        return None
    half_full, degc = np.full(len(rows), 0.5), samples.temperature_degc[rows]
    r0, r1, tau_s = _tables(cell, half_full, degc, model.r0_ohm, model.r1_ohm, model.tau_s)
    expected_v = steps_a[rows] * (r0 - r1 * np.expm1(-dt_s[rows] / tau_s))
    # A voltage that is sampled a little after the current shows the step one row late.
    jumps_v = samples.voltage_v[np.minimum(rows + 2, len(samples) - 1)] - samples.voltage_v[rows]
    prompt_v = samples.voltage_v[rows + 1] - samples.voltage_v[rows]
    if not expected_v.all():
        return None
    ratios = [float(np.median(found_v / expected_v)) for found_v in (prompt_v, jumps_v)]
    ratio = ratios[0] if abs(ratios[0]) > _USUAL_RESISTANCE[0] else max(ratios, key=abs)
    visible = np.median(np.abs(expected_v)) > 10 * cell.noise.voltage_v or abs(ratio) > 10
    return ratio if visible else None


def _stretches(samples: Samples, charge_ah: Floats, capacity_ah: float) -> Iterator[slice]:
    """The first few parts of the log in which real currents move much charge. Each is too short for a drift."""
    moved = np.abs(samples.current_a) * samples.dt_s / 3600 / capacity_ah
    real = np.abs(samples.current_a) > _RESTING_C * capacity_ah
    counted = np.abs(np.diff(charge_ah, prepend=0.0)) / capacity_ah
    travel, first, found = np.cumsum(moved), 0, 0
    while first < len(samples) - 1 and found < _MOST_STRETCHES:
        by_time = np.searchsorted(samples.time_s, samples.time_s[first] + _STRETCH_S)
        rows = slice(first, max(int(min(by_time, np.searchsorted(travel, travel[first] + _STRETCH_TRAVEL))), first + 1))
        whole = counted[rows].sum() < _LEFT_OUT * moved[rows].sum() and rows.stop - first > 20
        if whole and moved[rows][real[rows]].sum() > max(_LEAST_TRAVEL, 0.85 * moved[rows].sum()):
            found += 1
            yield rows
        first = rows.stop


def _lagged(current_a: Floats, time_s: Floats, points: NDArray[np.intp], tau_s: float) -> Floats:
    """The current through R1 at some rows. `cell.model.lag` would load SciPy, which takes longer than a replay."""
    rows = np.arange(1, points[-1] + 1)
    which = np.searchsorted(points, rows)
    shares = -np.expm1((time_s[rows - 1] - time_s[rows]) / tau_s) * np.exp(
        (time_s[rows] - time_s[points[which]]) / tau_s
    )
    gained_a = np.bincount(which, shares * current_a[rows], len(points))
    kept = np.tril(np.exp(-np.abs(time_s[points, None] - time_s[points]) / tau_s))
    return np.asarray((kept * gained_a).sum(axis=1))


def _misfits(cell: Cell, samples: Samples, rows: slice, sign: int, capacities: Floats) -> Floats:
    """For each of `capacities`, the mean error in sigmas that is left by the best start and the best resistance."""
    model, noise, dt_s = cell.model, cell.noise, samples.dt_s[rows]
    current_a, degc = sign * samples.current_a[rows], float(np.median(samples.temperature_degc[rows]))
    real_a = current_a * (np.abs(current_a) > _RESTING_C * cell.capacity_ah)
    moved = np.cumsum(real_a * dt_s) / 3600 / cell.capacity_ah
    travel = np.cumsum(np.abs(real_a) * dt_s)
    points = np.unique(np.searchsorted(travel, np.linspace(0, travel[-1], _POINTS + 2)[1:-1]))

    knots = np.array(model.soc_pct) / 100
    names = (model.ocv_v, model.r0_ohm, model.r1_ohm, model.tau_s, noise.ocv_v, noise.slow_ohm)
    ocv_v, r0, r1, tau_s, ocv_noise_v, slow_ohm = _tables(cell, knots, np.full(len(knots), degc), *names)
    lag_a = _lagged(current_a, samples.time_s[rows], points, float(np.median(tau_s)))
    drop_v = np.median(r0) * current_a[points] + np.median(r1) * lag_a
    branch = charge_branch(0.9 + moved[points] - moved.max())
    sigma_v = (
        0.002 * np.median(ocv_v) + 2 * noise.voltage_v + np.median(ocv_noise_v) + np.median(slow_ohm) * np.abs(lag_a)
    )
    sigma_v += (model.hysteresis_v / 2 + (noise.charge_v or 0)) * branch

    soc = _TOPS[:, None] + (moved[points] - moved.max()) / capacities[:, None, None]
    left = (samples.voltage_v[rows][points] - model.hysteresis_v * branch - np.interp(soc, knots, ocv_v)) / sigma_v
    shape = drop_v / sigma_v
    resistance = np.maximum(np.einsum("ijk,k", left, shape) / (shape @ shape + 1e-9), _USUAL_RESISTANCE[0])
    misfit = np.abs(left - resistance[..., None] * shape).mean(axis=2)
    return np.asarray(np.where(soc.min(axis=2) > -0.12, misfit, np.inf).min(axis=1))
