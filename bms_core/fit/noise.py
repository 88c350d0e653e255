"""Derive the filter's noise tables from what the model gets wrong on logs that it did not see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cell.model import lag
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
_UNSEEN_GROWTH = 2.0
"""Beyond the data, the OCV's doubt grows by this share of the cell's mean slope for each unit of SOC."""


@dataclass(frozen=True)
class NoiseLevels:
    """Standard deviations: of the sensor and the OCV in volts, and of the rest in volts per C of load."""

    voltage_v: float
    ocv_v: Floats
    slow: Floats
    fast: Floats


def noise_levels(runs: list[Run], grid: Grid, circuit: Circuit, covered: Floats) -> NoiseLevels:
    """Average the left-out residuals around each entry. `covered` marks the SOC knots that the logs reached."""
    sums = np.zeros((4, grid.size))
    for run, residual in zip(runs, circuit.left_out_residuals_v, strict=True):
        slow, load = lag(residual, run.dt_s, _SLOW_S), lag(np.abs(run.lag_rate), run.dt_s, _LOAD_S)
        values = np.stack([np.ones_like(load), np.abs(slow), np.abs(residual), load])
        sums += (values * run.weight) @ grid.basis(run.soc, run.log.temperature_degc)
    # Heavy tails let an entry without data of its own borrow from the nearest that has some.
    soc, degc = grid.points()
    distance = ((soc[:, None] - soc) / _SOC_REACH) ** 2 + ((degc[:, None] - degc) / _DEGC_REACH) ** 2
    weight, slow, fast, load = (sums @ (1 + distance) ** -3.0).reshape(4, *grid.shape)
    per_load = _SIGMA_PER_MEAN / ((load + _USUAL_LOAD_C * weight) / 2)

    floor_v = _FLOOR_PER_VOLT * float(np.median(circuit.ocv_v))
    slope = np.gradient(circuit.ocv_v, grid.soc, axis=1)
    unseen = np.abs(grid.soc[:, None] - grid.soc[covered > 0]).min(axis=1)
    ocv_v = floor_v + _SOC_DOUBT * slope + _UNSEEN_GROWTH * unseen * 0.25 * float(np.median(circuit.ocv_v))
    return NoiseLevels(floor_v, ocv_v, slow * per_load, fast * per_load)
