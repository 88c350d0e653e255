"""Solve 1RC cells in parallel for their currents (Gong, equation 5.1), one interval at a time.

Each step is implicit: the currents hold over it, and the voltages agree at its end. So it is stable at any length,
and needs no wire resistance to break an algebraic loop.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..cell.keys import SOC_RANGE_PCT
from ..cell.model import BRANCH_RATE
from ..jit import jit
from ..samples import Floats
from .group import Branch

# A branch's state: its SOC, the current through R1, its share of the hysteresis, and its own current.
SOC, LAG, CROSSED, CURRENT = range(4)
_OCV, _R0, _R1, _TAU = range(4)

_SOC_MIN, _SOC_MAX = (percent / 100 for percent in SOC_RANGE_PCT)
_LONGEST_STEP_S = 1.0
_MOST_STEPS = 1000
_MOST_ROUNDS = 30
_AGREED_V = 1e-10
_LEAST_OHM = 1e-9


class Circuits(NamedTuple):
    """Each array's first index is the branch. Grids are padded to the largest, and `sizes` has their true shapes."""

    sizes: NDArray[np.int64]
    soc: Floats
    degc: Floats
    points: Floats
    capacity_as: Floats
    efficiency: Floats
    hysteresis_v: Floats


class Bounds(NamedTuple):
    """The load is cut back, as far as to zero, to stay within these. Both currents are magnitudes."""

    low_v: float = -math.inf
    high_v: float = math.inf
    discharge_a: float = math.inf
    charge_a: float = math.inf


def circuits(branches: Sequence[Branch]) -> Circuits:
    cells = [branch.cell for branch in branches]
    sizes = np.array([np.shape(cell.model.ocv_v) for cell in cells], np.int64)
    rows, columns = sizes.max(axis=0)
    soc, degc = np.zeros((len(cells), columns)), np.zeros((len(cells), rows))
    points = np.zeros((len(cells), rows, columns, 4))
    for b, (branch, (height, width)) in enumerate(zip(branches, sizes, strict=True)):
        model = branch.cell.model
        soc[b, :width], degc[b, :height] = np.array(model.soc_pct) / 100, model.temperature_degc
        r0_ohm = np.array(model.r0_ohm) + branch.added_ohm
        points[b, :height, :width] = np.dstack([model.ocv_v, r0_ohm, model.r1_ohm, model.tau_s])
    scalars = [(3600 * cell.capacity_ah, cell.coulombic_efficiency, cell.model.hysteresis_v) for cell in cells]
    return Circuits(sizes, soc, degc, points, *np.array(scalars).T.copy())


@jit
def _locate(knots: Floats, count: int, x: float) -> tuple[int, int, float]:
    """The knots on each side of x and the share of the upper one, which passes 0 or 1 beyond the ends."""
    below = 0
    while below < count - 2 and knots[below + 1] <= x:
        below += 1
    if count == 1:
        return below, below, 0.0
    return below, below + 1, (x - knots[below]) / (knots[below + 1] - knots[below])


@jit
def _branch(cells: Circuits, b: int, before: Floats, after: Floats, dt_s: float, degc: float) -> tuple[float, float]:
    """Complete the state `after` from its current. Return the voltage, and how much an ampere more would add."""
    current_a = after[CURRENT]
    soc_per_a = (cells.efficiency[b] if current_a > 0 else 1.0) * dt_s / cells.capacity_as[b]
    soc = before[SOC] + soc_per_a * current_a
    left, right, reach = _locate(cells.soc[b], cells.sizes[b, 1], soc)
    cold, warm, g = _locate(cells.degc[b], cells.sizes[b, 0], degc)
    f, g, at = min(max(reach, 0.0), 1.0), min(max(g, 0.0), 1.0), cells.points[b]

    def edge(knot: int, column: int) -> float:
        return float((1 - g) * at[cold, knot, column] + g * at[warm, knot, column])

    def held(column: int) -> float:
        return (1 - f) * edge(left, column) + f * edge(right, column)

    rise_v, r0, r1, keep = edge(right, _OCV) - edge(left, _OCV), held(_R0), held(_R1), math.exp(-dt_s / held(_TAU))
    moved = soc - before[SOC]
    crossed = before[CROSSED] - ((moved > 0) - before[CROSSED]) * math.expm1(-BRANCH_RATE * abs(moved))
    after[SOC], after[LAG] = soc, current_a + keep * (before[LAG] - current_a)
    after[CROSSED] = max(min(crossed, BRANCH_RATE * (1 - soc), 1.0), 0.0)
    ocv_v = edge(left, _OCV) + reach * rise_v + cells.hysteresis_v[b] * after[CROSSED]
    slope_v = rise_v / (cells.soc[b, right] - cells.soc[b, left]) + BRANCH_RATE * cells.hysteresis_v[b]
    return ocv_v + r0 * current_a + r1 * after[LAG], max(r0 + r1 * (1 - keep) + slope_v * soc_per_a, _LEAST_OHM)


@jit
def _draw(source_v: float, ohm: float, load: float, is_power: bool, bounds: Bounds) -> tuple[float, bool]:
    """The current that a load takes from a source behind a resistance, and whether that is less than it asked."""
    wanted_a, short = load, False
    if is_power and load != 0:
        square = source_v * source_v + 4 * ohm * load
        short = square <= 0 or source_v <= 0
        wanted_a = -max(source_v, 0.0) / (2 * ohm) if short else 2 * load / (source_v + math.sqrt(square))
    least_a = max(min((bounds.low_v - source_v) / ohm, 0.0), -bounds.discharge_a)
    most_a = min(max((bounds.high_v - source_v) / ohm, 0.0), bounds.charge_a)
    return min(max(wanted_a, least_a), most_a), short or not least_a <= wanted_a <= most_a


@jit
def solve(
    cells: Circuits,
    start: Floats,
    dt_s: Floats,
    load: Floats,
    degc: Floats,
    is_power: bool,
    bounds: Bounds,
    states: Floats,
    voltage_v: Floats,
    limited: NDArray[np.bool_],
) -> int:
    """Fill the last three arrays from the state `start`. Return how many samples passed with every SOC in range."""
    count = len(start)
    before, source_v, ohm = start.copy(), np.empty(count), np.empty(count)
    mean_a = np.empty(count)
    for k in range(len(dt_s)):
        after = states[k]
        # Cells trade charge within an interval, so a group takes a long one in parts.
        steps = 1 if count == 1 else max(math.ceil(min(dt_s[k] / _LONGEST_STEP_S, _MOST_STEPS)), 1)
        for b in range(count):
            after[b, CURRENT], mean_a[b] = before[b, CURRENT], 0.0
        for _ in range(steps):
            # Newton's method: each branch is a source behind a resistance, and so is the group.
            for attempt in range(_MOST_ROUNDS):
                siemens = shorted_a = apart_v = 0.0
                for b in range(count):
                    branch_v, ohm[b] = _branch(cells, b, before[b], after[b], dt_s[k] / steps, degc[k])
                    source_v[b] = branch_v - ohm[b] * after[b, CURRENT]
                    siemens += 1 / ohm[b]
                    shorted_a += source_v[b] / ohm[b]
                    apart_v = max(apart_v, abs(branch_v - voltage_v[k]))
                if attempt and (apart_v < _AGREED_V or attempt == _MOST_ROUNDS - 1):
                    break
                total_a, limited[k] = _draw(shorted_a / siemens, 1 / siemens, load[k], is_power, bounds)
                voltage_v[k] = (shorted_a + total_a) / siemens
                for b in range(1, count):
                    after[b, CURRENT] = (voltage_v[k] - source_v[b]) / ohm[b]
                    total_a -= after[b, CURRENT]
                after[0, CURRENT] = total_a
            for b in range(count):
                if not _SOC_MIN <= after[b, SOC] <= _SOC_MAX:
                    return k
                mean_a[b] += after[b, CURRENT] / steps
                for column in range(CURRENT + 1):
                    before[b, column] = after[b, column]
        for b in range(count):
            after[b, CURRENT] = mean_a[b]
    return len(dt_s)
