"""Derive the filter's noise tables from what the model gets wrong on logs that it did not see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cell.model import lag
from ..cell.usual import DIFFUSION_H
from ..samples import Floats
from .circuit import Circuit
from .design import Grid, Run

_SLOW_S = 30.0
_LOAD_S = 262.0
_USUAL_LOAD_C = 0.5
_SIGMA_PER_MEAN = 1.25
"""A normal distribution's standard deviation over its mean absolute value, which outliers sway less."""
_SOC_REACH = 0.04
_DEGC_REACH = 8.0
_FLOOR_PER_VOLT = 0.0003
_SOC_DOUBT = 0.003
"""The tables' SOC axis is only as good as the cycler's counter and the charge before each log."""
_UNSEEN_GROWTH = 0.5
"""Beyond the data, the OCV's doubt grows by this share of the cell's voltage for each unit of SOC."""
_ENTROPIC_PER_DEGC = 1e-4
"""A true OCV moves by less than this share per degree. What a fit finds beyond it is polarisation."""
_SUSTAINED_C = 0.15
"""Logs whose lasting load stays below this say little about the polarisation of a drive."""
_UNSEEN_SAG_PER_VOLT = 0.01
_LEAST_CHARGE_S = 360.0
"""At 1C. A smaller charge than this tenth of the capacity says too little."""
_ERROR_QUANTILE = 0.9
_USUAL_CHARGE_ERROR = 0.07
"""The kernel's own allowance copes with an error of this share of the voltage."""
_ONE_LOG_MARGIN = 2.0
"""With a single log, nothing is truly left out, and the residual flatters the model."""


@dataclass(frozen=True)
class NoiseLevels:
    """Standard deviations: of the sensor and the OCV in volts, and of the rest in volts per C of load."""

    voltage_v: float
    ocv_v: Floats
    slow: Floats
    fast: Floats


def noise_levels(runs: list[Run], grid: Grid, circuit: Circuit, covered: tuple[float, float]) -> NoiseLevels:
    """Average the left-out residuals around each entry. `covered` is the SOC range that the logs reached."""
    sums = np.zeros((4, grid.size))
    for run, residual in zip(runs, circuit.left_out_residuals_v, strict=True):
        slow, load = lag(residual, run.dt_s, _SLOW_S), lag(np.abs(run.lag_rate), run.dt_s, _LOAD_S)
        values = np.stack([np.ones_like(load), np.abs(slow), np.abs(residual), load])
        sums += (values * run.weight) @ grid.basis(run.soc, run.log.temperature_degc)
    # Heavy tails let an entry without data of its own borrow from the nearest that has some.
    soc, degc = grid.points()
    distance = ((soc[:, None] - soc) / _SOC_REACH) ** 2 + ((degc[:, None] - degc) / _DEGC_REACH) ** 2
    weight, slow, fast, load = (sums @ (1 + distance) ** -3.0).reshape(4, *grid.shape)
    load /= weight
    per_weight = _SIGMA_PER_MEAN / weight * (_ONE_LOG_MARGIN if len(runs) == 1 else 1)
    per_load = per_weight / ((load + _USUAL_LOAD_C) / 2)
    # An error that is there at a light load is not the load's doing.
    unloaded_v = slow * per_weight * np.maximum(1 - load / _SUSTAINED_C, 0) / 2
    nominal_v = float(np.median(circuit.ocv_v))
    unseen_load = max(1 - float(np.average(load, weights=weight)) / _SUSTAINED_C, 0)
    unseen_sag = unseen_load * np.maximum(circuit.r0 + circuit.r1, _UNSEEN_SAG_PER_VOLT * nominal_v)
    floor_v = max(_FLOOR_PER_VOLT * nominal_v, 1e-4)
    ocv_v = np.hypot(_ocv_doubt(grid, circuit.ocv_v, covered, nominal_v), unloaded_v)
    lagging = DIFFUSION_H * min(map(_lightest_load, runs)) * (1 - np.clip(grid.soc, 0, 1))
    ocv_v = np.hypot(ocv_v, lagging * np.gradient(circuit.ocv_v, grid.soc, axis=1))
    unshown_v, unshown_r0, unshown_r1 = circuit.unshown
    slow = np.hypot(slow * per_load + unseen_sag, 2 * unshown_r1)
    return NoiseLevels(floor_v, np.hypot(ocv_v, unshown_v), slow, np.hypot(fast * per_load, unshown_r0))


def charge_error_v(runs: list[Run], residuals_v: list[Floats]) -> float | None:
    """How far the model is off during a charge, if that is grossly so. A 12 V lead-acid battery is off by a volt."""
    weight = np.concatenate([np.maximum(run.rate, 0) * run.dt_s * (run.branch > 0.5) for run in runs])
    if weight.sum() < _LEAST_CHARGE_S:
        return None
    error_v = np.quantile(np.abs(np.concatenate(residuals_v)), _ERROR_QUANTILE, weights=weight, method="inverted_cdf")
    return min(round(float(error_v), 3), 4.0) if error_v > _USUAL_CHARGE_ERROR * runs[0].log.voltage_v.max() else None


def _ocv_doubt(grid: Grid, ocv_v: Floats, covered: tuple[float, float], nominal_v: float) -> Floats:
    steep = _SOC_DOUBT * np.abs(np.gradient(ocv_v, grid.soc, axis=1))
    unseen = np.abs(grid.soc - np.clip(grid.soc, *covered))
    entropic = _ENTROPIC_PER_DEGC * nominal_v * np.abs(grid.degc - grid.degc[grid.room])[:, None]
    polarised = np.maximum(np.abs(ocv_v - ocv_v[grid.room]) - entropic, 0)
    return np.asarray(steep + _UNSEEN_GROWTH * nominal_v * unseen + polarised / 4)


def _lightest_load(run: Run) -> float:
    """The load that a log comes down to now and then, between its ends."""
    inner = (run.soc > 0.1) & (run.soc < 0.9)
    return float(np.quantile(np.abs(run.rate[inner]), 0.02)) if inner.any() else 1.0
