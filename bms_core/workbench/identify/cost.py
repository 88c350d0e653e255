"""The mean square voltage error of any set of parameters, without going through the logs again.

A term's columns are smooth in the logarithm of its rate, so a few dozen Chebyshev points give them at any rate to
about 1e-5. The voltage is then linear in all the columns, and one triangular factor for each log holds every sum
of squares. A trial costs the same for a log of any length.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import linalg

from ...fit.design import Run
from ...samples import Floats
from ..laws import temperature_basis
from .terms import Structure, Term

_POINTS_PER_E_FOLD = 3
_MOST_ROWS, _LEAST_ROWS_EACH = 40_000, 3000

# Weights against one for each log's mean square error. They only settle what the logs leave open.
_OCV_BEND = 1e-6
_OCV_BEYOND = 1e-3
_OCV_ACROSS = 1e-4
_OCV_TWIST = 2e-3
_OHM_SIZE = 1e-7
_OHM_APART = 1e-6
_OHM_APART_ACROSS = 1e-3
_HYSTERESIS_SIZE = 1e-5


@dataclass(frozen=True, eq=False)
class Cost:
    """The residuals are `design(rates) @ sizes - target`. `blocks` has each term's columns, point after point."""

    model: Structure
    blocks: tuple[Floats, ...]
    target: Floats

    def design(self, log_rates: Floats) -> Floats:
        weights = self._weights(log_rates[:, None])
        return np.hstack([np.tensordot(block, w[:, 0], (1, 0)) for block, w in zip(self.blocks, weights, strict=True)])

    def residuals(self, sizes: Floats, log_rates: Floats) -> Floats:
        """For many trials at once, with a column for each."""
        total, first = -self.target[:, None], 0
        for block, weights in zip(self.blocks, self._weights(log_rates), strict=True):
            own = sizes[first : (first := first + block.shape[2])]
            total = total + block.reshape(len(block), -1) @ (weights[:, None] * own).reshape(-1, own.shape[1])
        return total

    def _weights(self, log_rates: Floats) -> list[Floats]:
        weights, rates = [], iter(log_rates)
        for term, block in zip(self.model.terms, self.blocks, strict=True):
            if term.rate is None:
                weights.append(np.ones((1, 1)))
                continue
            (low, high), count = np.log(self.model.bounds[term.rate]), block.shape[1]
            # Chebyshev's polynomials are orthogonal on their points, so interpolation is a product of two tables.
            at_points = chebvander(chebpts1(count), count - 1) * np.append(1.0, np.full(count - 1, 2.0)) / count
            angles = np.arccos(np.clip((2 * next(rates) - low - high) / (high - low), -1, 1))
            weights.append(at_points @ np.cos(np.outer(np.arange(count), angles)))
        return weights


def factor(model: Structure, run: Run, logs: int) -> Floats:
    """One of `logs` logs as a triangular factor, whose last column is the measured voltage."""
    rows, most = np.flatnonzero(run.weight), max(_MOST_ROWS // logs, _LEAST_ROWS_EACH)
    if len(rows) > most:
        rows = np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
    columns = []
    for term in model.terms:
        by_degc = temperature_basis(term.degc, run.log.temperature_degc[rows])[:, None]
        for rate in _points(model, term):
            columns.append((term.columns(run, rows, rate)[..., None] * by_degc).reshape(len(rows), -1))
    share = run.weight[rows] / run.weight[rows].sum()
    return _triangle(np.column_stack([*columns, run.log.voltage_v[rows]]) * np.sqrt(share)[:, None])


def cost_of(model: Structure, factors: list[Floats]) -> Cost:
    """The cost over these logs' factors, with the smoothing."""
    whole = _triangle(np.vstack([*factors, _ocv_smoothing(model)]))
    ridge, blocks, first, size = _ridge(model), [], 0, 0
    for term in model.terms:
        shape = len(_points(model, term)), len(term.names) * len(term.degc)
        block = whole[:, first : (first := first + shape[0] * shape[1])].reshape(-1, *shape)
        # The interpolation's weights sum to one, so the same rows at every point act on the sizes alone.
        own = ridge[:, None, size : (size := size + shape[1])]
        blocks.append(np.vstack([block, np.repeat(own, shape[0], axis=1)]))
    return Cost(model, tuple(blocks), np.append(whole[:, -1], np.zeros(len(ridge))))


def _points(model: Structure, term: Term) -> Floats:
    if term.rate is None:
        return np.ones(1)
    low, high = np.log(model.bounds[term.rate])
    return np.asarray(np.exp((low + high + (high - low) * chebpts1(6 + int(_POINTS_PER_E_FOLD * (high - low)))) / 2))


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(linalg.qr(matrix, mode="raw", overwrite_a=True, check_finite=False)[1])


def _ocv_smoothing(model: Structure) -> Floats:
    """Where no log went, a table keeps its slope, and the OCV is that of the nearest temperature."""
    table, degc = model.ocv_form == "table", model.terms[0].degc
    soc = model.knots if table else np.linspace(model.knots[0], model.knots[-1], 21)
    along, across = np.diff(np.eye(len(soc)), axis=0), np.diff(np.eye(len(degc)), axis=0) * 25 / np.diff(degc)[:, None]
    bend = np.diff(along * 0.05 / np.diff(soc)[:, None], axis=0)
    # The rest after a charge can leave a table's last step flat, and a filter that overshoots would stay up there.
    top, near = np.eye(len(soc))[[-2, int(np.abs(soc - 0.94).argmin())]]
    beyond = along[-1] - (top - near) * (soc[-1] - soc[-2]) / max(soc[-2] - soc @ near, 0.01)
    by_point = np.vstack(
        [
            np.sqrt(_OCV_BEYOND * table) * np.kron(beyond, np.eye(len(degc))),
            np.sqrt(_OCV_BEND * table) * np.kron(bend, np.eye(len(degc))),
            np.sqrt(_OCV_ACROSS) * np.kron(np.eye(len(soc)), across),
            np.sqrt(_OCV_TWIST) * np.kron(along, across),
        ]
    )
    columns = [
        by_point @ np.kron(term.curve(soc, rate), np.eye(len(degc)))
        if term.curve
        else np.zeros((len(by_point), len(term.names) * len(term.degc)))
        for term in model.terms
        for rate in _points(model, term)
    ]
    return np.column_stack([*columns, np.zeros(len(by_point))])


def _ridge(model: Structure) -> Floats:
    """What no log shows stays small, and a log that never charges gives both directions one resistance."""
    names = np.array(model.sizes)
    unit = np.eye(len(names))
    ohms = np.char.endswith(names, "_ohm") & ~np.isin(names, ("r_charge_ohm", "r_discharge_ohm"))
    apart = model.capacity_ah * (unit[names == "r_charge_ohm"] - unit[names == "r_discharge_ohm"])
    return np.vstack(
        [
            np.sqrt(_OHM_SIZE) * model.capacity_ah * unit[ohms],
            np.sqrt(_OHM_APART) * apart,
            np.sqrt(_OHM_APART_ACROSS) * np.diff(apart, axis=0),
            np.sqrt(_HYSTERESIS_SIZE) * unit[names == "hysteresis_v"],
        ]
    )
