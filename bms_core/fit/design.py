"""Turn logs into the rows of one least-squares problem on a grid of SOC and temperature."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..cell.keys import SOC_RANGE_PCT
from ..cell.model import charge_branch, corners, lag
from ..samples import ROOM_DEGC, Floats, Samples

# The knots crowd at both ends, where every chemistry's OCV bends.
_SOC_KNOTS_PCT = (-5, -2, 0, 2, 4, 6, 8, 10, 12.5, *range(15, 91, 5), 94, 97, 98.5, 99.5, 100, 105)
_KNOT_SPACING_DEGC = 12.0
_MOST_TEMPERATURE_KNOTS = 6
_MOST_ROWS = 20_000
_HIDDEN_CHARGE = 0.003
_RESTING_C = 0.005
_CHARGE_S = 300.0
_CHARGE_SHARE = 0.03
"""A cell polarises otherwise on charge, and a gauge is judged on discharge. So a charge only fills the gaps."""
_OVERCHARGED_SHARE = 1e-3
"""Charge that is counted beyond full has mostly gone into gas and heat, or is the counter's drift."""
_LONGEST_REST_STEP_S = 10.0
"""A sample weighs as its interval, up to 1 s under load. Rests are logged sparsely, yet they pin the OCV."""


@dataclass(frozen=True)
class Grid:
    """The knots of a table, whose entries are flattened one temperature after another."""

    soc: Floats
    degc: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.degc), len(self.soc)

    @property
    def size(self) -> int:
        return len(self.degc) * len(self.soc)

    @property
    def room(self) -> int:
        """The row that is nearest to room temperature."""
        return int(np.abs(self.degc - ROOM_DEGC).argmin())

    def basis(self, soc: Floats, degc: Floats) -> sparse.csr_array:
        """The matrix that interpolates a flattened table at these points."""
        index, weight = corners(self.soc, self.degc, soc, degc)
        return sparse.csr_array((weight.ravel(), index.ravel(), np.arange(0, index.size + 1, 4)), (len(soc), self.size))

    def points(self) -> tuple[Floats, Floats]:
        """The SOC and temperature of each entry."""
        return np.tile(self.soc, len(self.degc)), np.repeat(self.degc, len(self.soc))


@dataclass(frozen=True)
class Run:
    """One log with its SOC. Currents are C-rates, so that a fit does not depend on the cell's size."""

    log: Samples
    soc: Floats
    dt_s: Floats
    rate: Floats
    lag_rate: Floats
    """What drives the RC branch: `rate`, except where the counter shows charge that the log left out."""
    branch: Floats
    weight: Floats
    """Each sample's share of the log, less on charge. Zero where the SOC lies outside the tables."""


def prepare(log: Samples, soc: Floats, capacity_ah: float) -> Run:
    """Derive what the fit needs from a log and its SOC."""
    dt_s, rate = log.dt_s, log.current_a / capacity_ah
    counted_rate = np.diff(log.charge_ah(), prepend=0.0) / capacity_ah * 3600 / np.maximum(dt_s, 1e-3)
    hidden = np.abs(counted_rate - rate) * dt_s / 3600 > _HIDDEN_CHARGE
    branch = charge_branch(soc)
    weight = np.clip(dt_s, 0.01, np.where(np.abs(rate) < _RESTING_C, _LONGEST_REST_STEP_S, 1.0))
    weight *= (100 * soc >= SOC_RANGE_PCT[0]) & (100 * soc <= SOC_RANGE_PCT[1])
    weight /= max(weight.sum(), 1e-9)
    weight[(branch > 0.5) | (lag(rate, dt_s, _CHARGE_S) > _RESTING_C)] *= _CHARGE_SHARE
    weight[(soc >= 1) & (rate > _RESTING_C)] *= _OVERCHARGED_SHARE
    return Run(log, soc, dt_s, rate, np.where(hidden, counted_rate, rate), branch, weight)


def chosen_rows(run: Run) -> np.typing.NDArray[np.intp]:
    """The samples that enter the fit: all usable ones, or a seeded draw from a long log."""
    usable = np.flatnonzero(run.weight)
    if len(usable) <= _MOST_ROWS:
        return usable
    return np.sort(np.random.default_rng(0).choice(usable, _MOST_ROWS, replace=False))


def grid_for(runs: list[Run]) -> Grid:
    """Place temperature knots where the logs have data."""
    degc = np.concatenate([run.log.temperature_degc for run in runs])
    weight = np.concatenate([run.weight for run in runs])
    low, middle, high = np.quantile(degc, [0.02, 0.5, 0.98], weights=weight, method="inverted_cdf")
    if high - low < 8:
        knots = [middle]
    else:
        count = int(np.clip(round((high - low) / _KNOT_SPACING_DEGC) + 1, 2, _MOST_TEMPERATURE_KNOTS))
        wanted, reach = np.linspace(low, high, count, retstep=True)
        knots = [low]
        for centre in wanted[1:-1]:
            near = np.abs(degc - centre) <= reach / 2
            if weight[near].sum() > 0.1:
                knot = np.average(degc[near], weights=weight[near])
                if min(knot - knots[-1], high - knot) >= 6:
                    knots.append(knot)
        knots.append(high)
    return Grid(np.array(_SOC_KNOTS_PCT) / 100, np.round(knots, 1))
