"""Train the network on windows whose SOC is known, and run the whole chain over a log (Fotouhi, section V)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...cell.keys import SOC_RANGE_PCT
from ...cell.model import recur
from ...cell.schema import Cell
from ...errors import InputError
from ...fit.anchor import known_soc
from ...gauge.run import check_belongs
from ...samples import Floats, Samples
from ..problem import Estimate, Problem
from ..windows import means
from .network import Network, learn
from .observe import Observed, observe
from .practice import practice_logs

_OCV_BELLS, _DEGC_BELLS, _EPOCHS = 11, 3, 60
_WINDOWS_PER_RULE = 8
_MOST_WINDOWS = 4000
_LEAST_SPAN = 0.2
_APART_DEGC = 8.0
"""Unless the logs lie this far apart, a network would only learn that a cell warms as it empties."""
_SOCS = np.linspace(*SOC_RANGE_PCT, 23) / 100
_LEAST_SIGMA = 0.003
_SHIFT_PER_DEGC = 2e-4
"""The share by which the identified OCV may move with each degree beyond those that were trained on."""
_MEMORY_S = 3600.0
_FULL_WEIGHT_S = 60.0
"""A shorter window counts for less, since the model's error lasts longer than it does."""


@dataclass(frozen=True, eq=False)
class Anfis:
    """A trained estimator, which `bms_core.workbench.estimate` takes in place of a name.

    `sigma` is the training error at SOCs 5 points apart, and `degc` the temperatures that were trained on.
    Answers are averaged over about `memory` of SOC; at zero each window stands alone, as in the paper.
    """

    network: Network
    sigma: Floats
    degc: tuple[float, float]
    memory: float

    def __call__(self, problem: Problem) -> Estimate:
        seen, time_s = observe(problem.cell, problem.samples), problem.samples.time_s
        soc, sigma = self._read(seen)
        # What is averaged is the SOC at the log's start that each window implies.
        start, closed_s = soc - means(seen.moved, seen.ends), time_s[seen.ends]
        if self.memory > 0:
            lasted_s = np.diff(closed_s, prepend=closed_s[0] - _FULL_WEIGHT_S / 10)
            weight = np.clip(lasted_s / _FULL_WEIGHT_S, 1e-6, 1) / sigma**2
            sums = weight[:, None] * np.column_stack([np.ones_like(start), start, sigma**2])
            if problem.soc0 is not None and problem.soc0_bound is not None:
                variance = max(problem.soc0_bound / 3, _LEAST_SIGMA) ** 2
                sums[0] += np.array([1, problem.soc0, variance]) / variance
            aged = np.abs(np.diff(seen.moved[seen.ends], prepend=0.0)) / self.memory + lasted_s / _MEMORY_S
            total, starts, variances = recur(np.exp(-aged), sums).T
            # Neighbouring windows err alike, so their average is taken as no surer than a typical one.
            start, sigma = starts / total, np.sqrt(variances / total)
        latest = np.searchsorted(seen.ends, np.arange(len(time_s)), "right") - 1
        return Estimate(np.clip(start[latest] + seen.moved, _SOCS[0], _SOCS[-1]), np.minimum(3 * sigma[latest], 1))

    def _read(self, seen: Observed) -> tuple[Floats, Floats]:
        """Each window's SOC, and its doubt: the OCV's, carried through the network, and the network's own."""
        inputs = seen.inputs[:, : len(self.network.bells)]
        reach = np.zeros_like(inputs)
        ocv_v, degc = seen.inputs.T
        reach[:, 0] = 2 * np.hypot(seen.doubt_v, _SHIFT_PER_DEGC * ocv_v * (degc - np.clip(degc, *self.degc)))
        soc = self.network(inputs)
        carried = (self.network(inputs + reach) - self.network(inputs - reach)) / 4
        # Beyond the OCVs that it was trained on, the SOC may be anywhere between its answer and that end.
        low_v, span_v = self.network.low[0], self.network.span[0]
        below, above = ocv_v + reach[:, 0] < low_v, ocv_v - reach[:, 0] > low_v + span_v
        unseen = (below * (soc - _SOCS[0]) + above * (_SOCS[-1] - soc)) / 2
        return soc, np.sqrt(carried**2 + unseen**2 + np.interp(soc, _SOCS, self.sigma) ** 2)


def train(
    cell: Cell, logs: Sequence[Samples] | None = None, *, soc0: float | None = None, memory: float = 0.1, seed: int = 0
) -> Anfis:
    """Train on measured logs, which get their SOC as in `fit_cell`, or else on seeded simulations of the cell."""
    if not 0 <= memory < math.inf:
        raise InputError(f"memory is {memory:g}. Give a span of SOC, such as 0.1, or zero.")
    if logs is None:
        runs = practice_logs(cell, seed)
    elif not logs:
        raise InputError("There are no logs to train on. Give some, or None to train on the cell's model.")
    else:
        for log in logs:
            check_belongs(cell, log)
        runs = [(log, known_soc(log, cell.capacity_ah, soc0, cell.coulombic_efficiency)) for log in logs]
    seen = [observe(cell, log) for log, _ in runs]
    inputs = np.vstack([windows.inputs for windows in seen])
    soc = np.concatenate([means(truth, windows.ends) for (_, truth), windows in zip(runs, seen, strict=True)])
    if np.ptp(soc) < _LEAST_SPAN or soc.min() < -0.25 or soc.max() > 1.25:
        raise InputError(
            f"{', '.join(log.name for log, _ in runs)}: the SOC runs from {100 * soc.min():.0f} to "
            f"{100 * soc.max():.0f} %. Train on most of a discharge, and check the capacity and the starting SOC."
        )
    steps = int(np.ptp([np.median(windows.inputs[:, 1]) for windows in seen]) // _APART_DEGC)
    by_degc = min(steps + 1, _DEGC_BELLS)
    by_ocv = int(np.clip(len(soc) // (_WINDOWS_PER_RULE * by_degc), 2, _OCV_BELLS))
    counts = (by_ocv, by_degc) if steps else (by_ocv,)
    degc = float(inputs[:, 1].min()), float(inputs[:, 1].max())
    used = np.linspace(0, len(soc) - 1, min(len(soc), _MOST_WINDOWS)).round().astype(np.intp)
    inputs, soc = inputs[used, : len(counts)], soc[used]
    network = learn(inputs, soc, counts, _EPOCHS)

    answers = network(inputs)
    near = (1 + ((_SOCS[:, None] - answers) / 0.04) ** 2) ** -3.0
    return Anfis(network, np.sqrt(near @ (answers - soc) ** 2 / near.sum(axis=1) + _LEAST_SIGMA**2), degc, memory)


def estimate(problem: Problem) -> Estimate:
    """The estimator `anfis`: trained on simulations of the problem's cell, once for each cell.

    The SOC comes from the voltage alone, so a starting SOC counts only if it has a bound.
    """
    return _trained(problem.cell)(problem)


@lru_cache(maxsize=8)
def _trained(cell: Cell) -> Anfis:
    return train(cell)
