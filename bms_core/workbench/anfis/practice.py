"""Simulated logs for the network to learn from, where there are no measured ones."""

from __future__ import annotations

import numpy as np

from ...cell.schema import Cell
from ...samples import Floats, Samples
from ...simulate import Branch
from ...simulate.circuit import Bounds
from ...simulate.run import Pack

_MEAN_LOADS_C = (0.4, 0.7, 1.0)
_RUNS = 9
_MOST_HELD = 8
_MOST_CAPACITIES = 2.0
_STEP_S = 2.0
_FULLEST = 1.02
_PEAK_C = 4.0


def practice_logs(cell: Cell, seed: int) -> list[tuple[Samples, Floats]]:
    """Restless discharges of the cell's model from full to empty, across its measured temperatures, and their SOCs."""
    random, pace, logs = np.random.default_rng(seed), _pace(cell), []
    known_degc = cell.coverage.temperature_degc if cell.coverage else cell.model.temperature_degc
    for run, degc in enumerate(np.linspace(known_degc[0], known_degc[-1], _RUNS)):
        mean_c = _MEAN_LOADS_C[run % len(_MEAN_LOADS_C)]
        count = round(_MOST_CAPACITIES * 3600 / mean_c / _STEP_S)
        # Mostly light loads, some peaks and some regeneration, as in a drive.
        levels = mean_c * (0.5 - 1.5 * random.exponential(size=count))
        current_a = pace * cell.capacity_ah * np.repeat(levels, random.integers(1, _MOST_HELD, count))[:count]
        pack = Pack([Branch(cell, _FULLEST)])
        pack.apply(0.0, 0.0, degc)
        made = pack.result(pack.apply(_STEP_S / pace, current_a, degc, bounds=Bounds(cell.limits.voltage_min_v)).value)
        logs.append((made.samples, made.true_soc))
    return logs


def _pace(cell: Cell) -> float:
    """A cell that cannot give a drive's peaks, such as a coin cell, gets the same loads in slow motion."""
    model = cell.model
    headroom_v = max(np.median(model.ocv_v) - cell.limits.voltage_min_v, np.ptp(model.ocv_v) / 10)
    sag_v = _PEAK_C * cell.capacity_ah * np.median(np.add(model.r0_ohm, model.r1_ohm), axis=1).min()
    return float(headroom_v / max(sag_v, headroom_v))
