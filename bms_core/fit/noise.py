"""Derive the filter's noise tables from what the model gets wrong on logs that it did not see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cell.model import lag
from ..samples import ROOM_DEGC, Floats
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
    per_load = _SIGMA_PER_MEAN / (weight * (load + _USUAL_LOAD_C) / 2) * (_ONE_LOG_MARGIN if len(runs) == 1 else 1)
    nominal_v = float(np.median(circuit.ocv_v))
    unseen_load = max(1 - float(np.average(load, weights=weight)) / _SUSTAINED_C, 0)
    unseen_sag = unseen_load * np.maximum(circuit.r0 + circuit.r1, _UNSEEN_SAG_PER_VOLT * nominal_v)
    floor_v = max(_FLOOR_PER_VOLT * nominal_v, 1e-4)
    ocv_v = _ocv_doubt(grid, circuit.ocv_v, covered, nominal_v)
    return NoiseLevels(floor_v, ocv_v, slow * per_load + unseen_sag, fast * per_load)


def _ocv_doubt(grid: Grid, ocv_v: Floats, covered: tuple[float, float], nominal_v: float) -> Floats:
    steep = _SOC_DOUBT * np.abs(np.gradient(ocv_v, grid.soc, axis=1))
    unseen = np.abs(grid.soc - np.clip(grid.soc, *covered))
    room = np.argmin(np.abs(grid.degc - ROOM_DEGC))
    entropic = _ENTROPIC_PER_DEGC * nominal_v * np.abs(grid.degc - grid.degc[room])[:, None]
    polarised = np.maximum(np.abs(ocv_v - ocv_v[room]) - entropic, 0)
    return np.asarray(steep + _UNSEEN_GROWTH * nominal_v * unseen + polarised / 4)
