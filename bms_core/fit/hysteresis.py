"""Tell hysteresis from the other things that lift a charge's voltage above the model's.

A cell polarises more on charge than on discharge, and a cycler's counter drifts. A slow charge or a rest after a part
charge shows the hysteresis itself. One charge at a usual rate does not, and the chemistry then decides.
"""

from __future__ import annotations

import numpy as np

from ..cell.usual import usual_hysteresis_v
from ..samples import ROOM_DEGC, Floats
from .circuit import Circuit
from .design import Grid, Run

_SOC_RANGE = (0.2, 0.92)
"""Nearer the ends, the OCV is so steep that a small error of the SOC hides everything else."""
_SIGHTS = 4
"""How many independent measurements one log's charge counts for."""
_ERROR_PER_VOLT = 0.001
_DOUBT_PER_VOLT = 0.003
_POLARISATION_DOUBT = 0.25
_COUNTER_DOUBT = 0.005
_DEGC_REACH = 15.0


def hysteresis_v(runs: list[Run], grid: Grid, circuit: Circuit) -> float:
    """The likeliest hysteresis, when each log may also have its own extra polarisation and its own drift."""
    room_ocv_v = circuit.ocv_v[grid.room]
    nominal_v = float(np.interp(0.5, grid.soc, room_ocv_v))
    precision = (_DOUBT_PER_VOLT * nominal_v) ** -2
    pull = precision * usual_hysteresis_v(grid.soc, room_ocv_v)
    for run, residual_v in zip(runs, circuit.residuals_v, strict=True):
        rows = (run.branch > 0.5) & (run.soc > _SOC_RANGE[0]) & (run.soc < _SOC_RANGE[1]) & (run.dt_s > 0)
        if not rows.any():
            continue
        soc, degc = run.soc[rows], run.log.temperature_degc[rows]
        drop_v = grid.basis(soc, degc) @ (circuit.r0 + circuit.r1).ravel() * run.rate[rows]
        slope_v = np.interp(soc, grid.soc, np.gradient(room_ocv_v, grid.soc))
        lifted_v = residual_v[rows] + circuit.charge_lift_v * run.branch[rows]
        columns = np.stack([_POLARISATION_DOUBT * drop_v, _drift(run) * slope_v, run.branch[rows], lifted_v])
        weight = _SIGHTS * run.dt_s[rows] / run.dt_s[rows].sum() / (1 + ((degc - ROOM_DEGC) / _DEGC_REACH) ** 2)
        normal = (columns * weight) @ columns.T / (_ERROR_PER_VOLT * nominal_v) ** 2
        # Eliminating the log's own two unknowns leaves what it says of the hysteresis.
        left = normal[2, 2:] - normal[2, :2] @ np.linalg.solve(normal[:2, :2] + np.eye(2), normal[:2, 2:])
        precision, pull = precision + left[0], pull + left[1]
    return float(np.clip(pull / precision, 0, _most_v(grid.soc, room_ocv_v)))


def _drift(run: Run) -> float:
    """How far the counter may be off: as far as a gentle charge was from full when it reached the top voltage."""
    gentle = np.flatnonzero((run.rate > 0) & (run.rate < 0.1) & (run.log.voltage_v >= 0.998 * run.log.voltage_v.max()))
    return _COUNTER_DOUBT + (abs(1 - float(run.soc[gentle].max())) if len(gentle) else 0.0)


def _most_v(soc: Floats, ocv_v: Floats) -> float:
    """The two branches meet at full, and the charge branch must still rise on its way there."""
    return float(np.diff(np.interp([0.9, 1], soc, ocv_v))[0] / 2)
