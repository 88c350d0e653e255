"""How far a cell file can be trusted, by its own noise tables."""

from __future__ import annotations

import numpy as np

from .ends import at_room
from .schema import Cell

_SOC = np.linspace(0, 1, 201)
_USUAL = (_SOC >= 0.1) & (_SOC <= 0.9)
_PER_SENSOR = 2.5
"""The sensor's share of the slow error, as in the kernel."""


def voltage_doubt(cell: Cell, c_rate: float) -> float:
    """The SOC by which one sigma of the model's error misleads at this load: the median from 10 to 90 %, at 25 degC."""
    ocv_v, noise = at_room(cell, cell.model.ocv_v, _SOC), cell.noise
    error_v = _PER_SENSOR * noise.voltage_v + at_room(cell, noise.ocv_v, _SOC)
    error_v += at_room(cell, noise.slow_ohm, _SOC) * c_rate * cell.capacity_ah
    spread = np.interp(ocv_v + error_v, ocv_v, _SOC) - np.interp(ocv_v - error_v, ocv_v, _SOC)
    return float(np.median(spread[_USUAL]) / 2)
