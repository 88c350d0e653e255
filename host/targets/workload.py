"""A short drive that is the same on every machine, for golden vectors and for measuring cost."""

from __future__ import annotations

import numpy as np

from bms_core import Cell, Samples
from bms_core.cell.model import corners, lookup

_C_RATES = (0.0, -0.5, -2.0, -1.0, 0.4, -0.25, 0.0, -1.5, -0.75, 0.2, -1.0)
_START_SOC = 0.85
GUESS = 0.55


def workload(cell: Cell, count: int, step_s: float = 1.0) -> Samples:
    """The cell's own model under a restless load of about 0.6C, as it warms from 15 to 35 degC.

    It uses only arithmetic that IEEE 754 fixes to the bit, and a ripple in place of random noise.
    """
    index, model = np.arange(count), cell.model
    current_a = cell.capacity_ah * np.array(_C_RATES)[(index * step_s // 7).astype(int) % len(_C_RATES)]
    soc = _START_SOC + np.cumsum(current_a) * step_s / 3600 / cell.capacity_ah
    degc = 15 + 20 * index / count
    at = corners(np.array(model.soc_pct) / 100, np.array(model.temperature_degc), soc, degc)
    through_r1, lag_a = 0.0, np.empty(count)
    for k, tau_s in enumerate(lookup(model.tau_s, at).tolist()):
        lag_a[k] = through_r1 = through_r1 + (current_a[k] - through_r1) * step_s / (tau_s + step_s / 2)
    voltage_v = lookup(model.ocv_v, at) + lookup(model.r0_ohm, at) * current_a + lookup(model.r1_ohm, at) * lag_a
    return Samples(
        index * step_s, current_a, voltage_v * (1 + (index * 37 % 11 - 5) * 1e-4), degc, name="the built-in drive"
    )
