"""Any of a cell file's models as tables over SOC and temperature, which is the one form that estimators run on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from ..cell.circuit import Circuit
from ..cell.keys import SOC_RANGE_PCT
from ..cell.model import charge_branch, corners, lag, locate, lookup
from ..cell.schema import Cell
from ..samples import Floats, Samples
from .laws import hysteresis, last_sign, ocv_curve, resistance_basis, temperature_basis

# The columns of each point. Each RC branch then adds two: its resistance, and its time constant.
OCV, R_CHARGE, R_DISCHARGE, OCV_NOISE, SLOW_NOISE, FAST_NOISE, BRANCHES = range(7)

# A circuit's formulas are sampled every 0.2 % of SOC, and this often across its temperatures.
_SOC_POINTS, _DEGC_POINTS = 551, 25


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
    """The tables of the cell's `[circuit]` if it has one, and otherwise those of the kernel's model."""
    return _model_tables(cell) if cell.circuit is None else _circuit_tables(cell, cell.circuit)


def model_voltage_v(tables: Tables, samples: Samples, soc: Floats, lagged_a: Floats, capacity_ah: float) -> Floats:
    """The voltage for a known SOC, from rest and with no hysteresis at first. `lagged_a` drives the RC branches."""
    at, current_a = corners(tables.soc, tables.degc, soc, samples.temperature_degc), samples.current_a
    ocv_v, r_charge, r_discharge, *branches = (
        lookup(tables.points[..., column], at)
        for column in (OCV, R_CHARGE, R_DISCHARGE, *range(BRANCHES, tables.points.shape[2]))
    )
    voltage_v = ocv_v + np.where(current_a > 0, r_charge, r_discharge) * current_a
    for ohm, tau_s in zip(branches[::2], branches[1::2], strict=True):
        voltage_v += ohm * lag(lagged_a, samples.dt_s, tau_s)
    if tables.hysteresis_v:
        state = hysteresis(soc, tables.hysteresis_rate) if tables.hysteresis_rate else charge_branch(soc)
        voltage_v += tables.hysteresis_v * state
    return np.asarray(voltage_v + tables.switch_v * last_sign(current_a / capacity_ah))


def _circuit_tables(cell: Cell, circuit: Circuit) -> Tables:
    nodes, model = np.array(circuit.temperature_degc), cell.model
    soc = np.union1d(np.round(np.linspace(*SOC_RANGE_PCT, _SOC_POINTS), 4), np.round(circuit.soc_pct, 4)) / 100
    between = np.linspace(nodes[0], nodes[-1], _DEGC_POINTS)
    degc: Floats = np.unique(np.round([*between, *nodes, *model.temperature_degc, nodes[-1] + 1], 4))

    def by_temperature(values: ArrayLike) -> Floats:
        rows = np.reshape(values, (np.shape(values)[0], -1))
        return np.asarray(temperature_basis(nodes[: len(rows)], degc) @ rows + np.zeros(len(soc)))

    if circuit.r0_k and circuit.r1_k and circuit.c1_k:
        inside = np.clip(soc, circuit.soc_pct[0] / 100, circuit.soc_pct[-1] / 100)
        r0, r1, c1 = (np.maximum(polyval(inside, k), 0) for k in (circuit.r0_k, circuit.r1_k, circuit.c1_k))
        ohmic, branches = [by_temperature([r0])] * 2, [by_temperature([r1]), by_temperature([np.maximum(r1 * c1, 1)])]
    else:
        sizes = [size or 0.0 for size in (circuit.r_slope_ohm, circuit.r_empty_ohm, circuit.r_full_ohm)]
        by_soc = resistance_basis(soc, circuit.r_edge_rate or 1.0) @ sizes
        sides = (circuit.r_charge_ohm, circuit.r_discharge_ohm)
        ohmic, branches = [np.maximum(by_temperature(side) + by_soc, 0) for side in sides if side], []
        for ohm, tau_s in ((circuit.r1_ohm, circuit.tau1_s), (circuit.r2_ohm, circuit.tau2_s)):
            if ohm and tau_s:
                branches += [by_temperature(ohm), by_temperature([tau_s])]
    levels = (cell.noise.ocv_v, cell.noise.slow_ohm, cell.noise.fast_ohm)
    noise = [resample(table, model.soc_pct, model.temperature_degc, soc, degc) for table in levels]
    if circuit.noise_soc_pct and circuit.noise_temperature_degc:
        axes = circuit.noise_soc_pct, circuit.noise_temperature_degc
        noise[1:] = [resample(table, *axes, soc, degc) for table in (circuit.slow_ohm, circuit.fast_ohm) if table]
    knots = np.array(circuit.soc_pct) / 100
    ocv_v = by_temperature([ocv_curve(circuit.ocv_form, row, knots, soc) for row in circuit.ocv_k])
    points, size_v = np.stack([ocv_v, *ohmic, *noise, *branches], axis=-1), circuit.hysteresis_v or 0.0
    if circuit.hysteresis_rate is None:
        return Tables(soc, degc, points, switch_v=size_v)
    return Tables(soc, degc, points, hysteresis_v=size_v, hysteresis_rate=circuit.hysteresis_rate)


def _model_tables(cell: Cell) -> Tables:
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
