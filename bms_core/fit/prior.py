"""What is expected of a cell before its logs are fitted. It decides whatever the logs cannot show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cell.model import lag
from ..cell.usual import R0_PER_VOLT, R1_PER_R0, colder_by, emptier_by, lfp_cells
from ..samples import Floats
from .design import Grid, Run

_STEP_S = (0.9, 130.0)
"""The voltage is read this long after a step of the current: once the sensors have caught up, and not much later."""
_PROMPT_S = 5.0
_STEEP_SOC = (0.08, 0.95)
_LEAST_STEP_C = 0.02
_STEP_SHARE = 0.25
"""A step counts if it is this share of the log's heavy load."""
_DEGC_REACH = 10.0
_MOST_DROP = 0.04
"""No maker rates a cell for a current that drops more than about this share of its voltage at once."""
_SMOOTHING_S = 10.0
_LIFT_PER_VOLT = 0.005
_PLATEAU_SOC = np.array([0.5, 0.9])
_SAG_PER_C = 0.06
"""Under a steady load, a cell lies below its OCV by less than this share for each C."""


@dataclass(frozen=True)
class Prior:
    """Tables in volts per C, on the fit's grid."""

    r0: Floats
    r1: Floats
    lift_v: float
    """How far a charge's voltage may lie above the model of a discharge."""
    measured: bool
    """Whether steps of the current gave the level. Otherwise it is that of a usual cell."""
    changes: float
    """How often the logs' current changes by its own size. Each change is one sight of the RC branch."""
    lfp_cells: int
    """The cells in series, if they are LFP and no step of the current shows their plateau's OCV. Otherwise 0."""


def prior_for(runs: list[Run], grid: Grid) -> Prior:
    """Take the level of R0 from the steps of the current, and its shape and the RC branch from usual cells."""
    steps = np.concatenate([_steps(run) for run in runs], axis=1)
    inner = steps[-1] < _STEEP_SOC[1]
    cells = 0 if inner.any() else max(map(_lfp_cells, runs))
    # A full LFP cell loses a tenth of a volt with its first thousandth of charge, so a step there shows no resistance.
    ohm, size, degc, _ = steps[:, inner] if cells else steps
    nominal_v = float(np.median([np.median(run.log.voltage_v) for run in runs]))
    if len(ohm):
        weights = [size**2 / (1 + ((degc - knot) / _DEGC_REACH) ** 2) ** 3 for knot in grid.degc]
        levels = np.array([np.quantile(ohm, 0.5, weights=weight, method="inverted_cdf") for weight in weights])
    else:
        levels = np.full(len(grid.degc), nominal_v * min(R0_PER_VOLT, _MOST_DROP / max(map(_heavy_load, runs))))
    r0 = np.outer(levels * colder_by(grid.degc), np.ones_like(grid.soc))
    changes = sum(np.abs(np.diff(lag(run.rate, run.dt_s, _SMOOTHING_S))).sum() / _heavy_load(run) for run in runs)
    shape = emptier_by(grid.soc)
    lift_v = _LIFT_PER_VOLT * nominal_v
    return Prior(r0 * np.sqrt(shape), R1_PER_R0 * r0 * shape, lift_v, bool(len(ohm)), changes, cells)


def _lfp_cells(run: Run) -> int:
    near = [(run.rate < 0) & (np.abs(run.soc - soc) < 0.02) for soc in _PLATEAU_SOC]
    if not all(rows.any() for rows in near):
        return 0
    loaded_v = np.array([np.median(run.log.voltage_v[rows]) for rows in near])
    return lfp_cells(_PLATEAU_SOC, loaded_v, below=0.03 + _SAG_PER_C * min(_heavy_load(run), 2))


def _heavy_load(run: Run) -> float:
    size = np.abs(run.rate)
    return max(float(np.quantile(size, 0.9, weights=size * run.dt_s + 1e-12, method="inverted_cdf")), _LEAST_STEP_C)


def _steps(run: Run) -> Floats:
    """For each step: the resistance that it shows, as if at 25 degC and half full; its size, degC and SOC."""
    time_s, voltage_v, degc = run.log.time_s, run.log.voltage_v, run.log.temperature_degc
    least = max(_STEP_SHARE * _heavy_load(run), _LEAST_STEP_C)
    before = np.flatnonzero(np.abs(np.diff(run.rate)) >= least)
    after = np.minimum(np.searchsorted(time_s, time_s[before] + _STEP_S[0]), len(time_s) - 1)
    step, jump_v = run.rate[after] - run.rate[before], voltage_v[after] - voltage_v[before]
    good = (np.abs(step) >= least) & (step * jump_v > 0) & (time_s[after] - time_s[before] <= _STEP_S[1])
    # Near the ends the OCV is steep, and a voltage that was read late shows that more than the resistance.
    late = time_s[after] - time_s[before] > _PROMPT_S
    good &= (run.soc[before] > _STEEP_SOC[0]) & ~(late & (run.soc[before] > _STEEP_SOC[1]))
    before, step, jump_v = before[good], step[good], jump_v[good]
    usual = colder_by(degc[before]) * np.sqrt(emptier_by(run.soc[before]))
    return np.stack([jump_v / step / usual, np.abs(step), degc[before], run.soc[before]])
