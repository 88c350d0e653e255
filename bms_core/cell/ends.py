"""Where a cell's window ends: how full a charge leaves it, and what a deeply discharged one may be given."""

from __future__ import annotations

import numpy as np

from ..samples import ROOM_DEGC, Floats
from .keys import Table
from .model import corners, lookup
from .schema import Cell

_SOC = np.linspace(0, 1, 1001)
_OWN_TOP = 1.0025
"""A fitted OCV may pass the charge voltage by this factor at full."""
_PRECHARGE_C = 0.1
_DEAD_PER_FULL_V = 0.35
"""Below about 1.5 V, a lithium-ion cell dissolves its copper, which a later charge can turn into a short circuit."""


def full_soc(cell: Cell) -> float:
    """The SOC at which the product's charge ends. It is 1 unless the OCV shows that the cell could go higher."""
    _, top_v, taper_a = cell.window()
    ocv_v = at_room(cell, cell.model.ocv_v, _SOC)
    if ocv_v[-1] <= _OWN_TOP * top_v:
        return 1.0
    charging_v = ocv_v + taper_a * (at_room(cell, cell.model.r0_ohm, _SOC) + at_room(cell, cell.model.r1_ohm, _SOC))
    return float(max(_SOC[np.argmax(charging_v >= top_v)], _SOC[1]))


def precharge(cell: Cell) -> tuple[float, float, float]:
    """The voltage below which only a small current may charge, that current, and the voltage below which none may."""
    given, (empty_v, full_v) = cell.protection, at_room(cell, cell.model.ocv_v, np.array([0.0, 1.0]))
    below_v = (
        min(cell.limits.voltage_min_v, empty_v) if given.precharge_voltage_v is None else given.precharge_voltage_v
    )
    usual_dead_v = min(_DEAD_PER_FULL_V * max(full_v, cell.limits.voltage_max_v), 0.9 * below_v)
    current_a = given.precharge_current_a or min(_PRECHARGE_C * cell.capacity_ah, cell.limits.charge_current_a)
    return below_v, current_a, usual_dead_v if given.dead_voltage_v is None else given.dead_voltage_v


def at_room(cell: Cell, table: Table, soc: Floats) -> Floats:
    """One of the cell's tables at room temperature."""
    model = cell.model
    return lookup(
        table,
        corners(np.array(model.soc_pct) / 100, np.array(model.temperature_degc), soc, np.full_like(soc, ROOM_DEGC)),
    )
