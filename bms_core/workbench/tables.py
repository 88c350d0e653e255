"""Any of a cell file's models as tables over SOC and temperature, which is the one form that estimators run on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..cell.keys import SOC_RANGE_PCT
from ..cell.model import corners, locate, lookup
from ..cell.schema import Cell
from ..samples import Floats

# The columns of each point. Each RC branch then adds two: its resistance, and its time constant.
OCV, R_CHARGE, R_DISCHARGE, OCV_NOISE, SLOW_NOISE, FAST_NOISE, BRANCHES = range(7)


@dataclass(frozen=True, eq=False)
class Tables:
    """`points` is indexed by temperature, SOC and column. Both axes have two knots or more."""

    soc: Floats
    degc: Floats
    points: Floats
    switch_v: float = 0.0
    """Hysteresis that follows the sign of the last current at once."""
    hysteresis_v: float = 0.0
    hysteresis_rate: float = 0.0
    """How fast Gong's hysteresis state moves, for each unit of SOC. Zero stands for the kernel's charge branch."""


def cell_tables(cell: Cell) -> Tables:
    """The tables of the kernel's model."""
    model = cell.model
    knots = np.array(model.soc_pct) / 100
    soc, degc = np.union1d(knots, np.array(SOC_RANGE_PCT) / 100), np.array(model.temperature_degc)
    if len(degc) == 1:
        degc = np.append(degc, degc + 1)

    def on_grid(table: ArrayLike, at_soc: Floats = soc) -> Floats:
        return resample(table, model.soc_pct, model.temperature_degc, at_soc, degc)

    # Beyond the cell file's own SOC range, OCV follows its end slope and the rest holds.
    left, right, _ = locate(knots, soc)
    left_v, right_v = on_grid(model.ocv_v, knots[left]), on_grid(model.ocv_v, knots[right])
    ocv_v = left_v + (right_v - left_v) * (soc - knots[left]) / (knots[right] - knots[left])
    noise = cell.noise
    rest = (model.r0_ohm, model.r0_ohm, noise.ocv_v, noise.slow_ohm, noise.fast_ohm, model.r1_ohm, model.tau_s)
    return Tables(soc, degc, np.stack([ocv_v, *map(on_grid, rest)], axis=-1), hysteresis_v=model.hysteresis_v)


def resample(table: ArrayLike, soc_pct: ArrayLike, table_degc: ArrayLike, soc: Floats, degc: Floats) -> Floats:
    """A cell file's table on another grid."""
    at = corners(np.divide(soc_pct, 100), np.asarray(table_degc), np.tile(soc, len(degc)), np.repeat(degc, len(soc)))
    return lookup(table, at).reshape(len(degc), len(soc))
