"""Fit OCV, R0, R1 and the time constant.

With the time constant fixed, the voltage is linear in every other entry, so those come from one smoothed
least-squares problem. The time constant is searched outside it: one value first, then a coarse table.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from ..cell.model import lag, recur
from ..samples import Floats
from .design import Grid, Run, chosen_rows

# Weights of the smoothing terms, against a weight of one for each log's mean square error.
_OCV_BEND = 3e-6
_OCV_ACROSS = 5e-4
_OCV_TWIST = 2e-3
_OHM_ALONG = 5e-5
_OHM_ACROSS = 3e-6
_OHM_TWIST = 3e-5
_HYSTERESIS_SIZE = 1e-4
_OHM_SIZE = 1e-7

_CALMING_ROUNDS = 2
_TAU_RANGE_S = (5.0, 600.0)
_TAU_STIFFNESS = 0.01
"""Moving one entry of the time constant by a factor of e must lower the error by this share."""
_LEFT_OUT_SHARE = 0.1
"""A log left out keeps this much weight, so that ranges which it alone covers stay defined."""


@dataclass(frozen=True)
class Circuit:
    """Fitted tables, with resistances in volts per C, and what they leave unexplained in each log."""

    ocv_v: Floats
    r0: Floats
    r1: Floats
    tau_s: Floats
    hysteresis_v: float
    residuals_v: list[Floats]
    left_out_residuals_v: list[Floats]


class _Rows:
    """One log's rows of the problem. The unknowns are OCV, R0, R1 and the hysteresis, in that order."""

    def __init__(self, run: Run, grid: Grid, tau_grid: Grid) -> None:
        self.run = run
        self.basis = grid.basis(run.soc, run.log.temperature_degc)
        self.tau_basis = tau_grid.basis(run.soc, run.log.temperature_degc)
        self.chosen = chosen_rows(run)
        self.share = self.weight = run.weight[self.chosen] / run.weight[self.chosen].sum()
        self.voltage_v = run.log.voltage_v[self.chosen]

    def matrix(self, log_tau: Floats, rows: slice | np.typing.NDArray[np.intp]) -> sparse.csr_array:
        run, basis = self.run, self.basis[rows]
        lagged = lag(run.lag_rate, run.dt_s, np.exp(self.tau_basis @ log_tau))
        blocks = [basis, *(basis.multiply(x[rows, None]).tocsr() for x in (run.rate, lagged))]
        return sparse.hstack([*blocks, sparse.csr_array(run.branch[rows, None])], format="csr")

    def tau_columns(self, log_tau: Floats, r1: Floats) -> Floats:
        """The voltage's derivative by each entry of `log_tau`."""
        run = self.run
        steps = run.dt_s / np.exp(self.tau_basis @ log_tau)
        keep = np.exp(-steps)
        before = np.append(0.0, recur(keep, (1 - keep) * run.lag_rate)[:-1])
        push = self.tau_basis.multiply((keep * steps * (before - run.lag_rate))[:, None]).toarray()
        return np.asarray((recur(keep, push) * (self.basis @ r1)[:, None])[self.chosen])

    def normal(self, matrix: sparse.csr_array) -> Floats:
        """The weighted normal equations, bordered by the measured voltage in the last row and column."""
        bordered = sparse.hstack([matrix, sparse.csr_array(self.voltage_v[:, None])], format="csr")
        return np.asarray((bordered.T @ bordered.multiply(self.weight[:, None])).toarray())


def fit_circuit(runs: list[Run], grid: Grid) -> Circuit:
    """Fit the tables on `grid` to all the runs, and once more with each run left out."""
    tau_grid = Grid(np.array([0.1, 0.5, 0.9]), np.unique(grid.degc[[0, len(grid.degc) // 2, -1]]))
    logs = [_Rows(run, grid, tau_grid) for run in runs]
    penalty = _penalty(grid)
    log_tau = _search_tau(logs, penalty, tau_grid.size)
    for _ in range(_CALMING_ROUNDS):
        _calm_rough_stretches(logs, penalty, log_tau)
    log_tau = _refine_tau(logs, penalty, log_tau, grid.size)

    normals = _normals(logs, log_tau)
    total = np.sum(normals, axis=0)
    entries = _solve_physical(total, penalty, grid)
    residuals, left_out = [], []
    for rows, normal in zip(logs, normals, strict=True):
        matrix, measured = rows.matrix(log_tau, slice(None)), rows.run.log.voltage_v
        residuals.append(measured - matrix @ entries)
        left_out.append(measured - matrix @ _solve(total - (1 - _LEFT_OUT_SHARE) * normal, penalty)[0])
    ocv_v, r0, r1 = entries[:-1].reshape(3, *grid.shape)
    tau_s = np.exp(tau_grid.basis(*grid.points()) @ log_tau).reshape(grid.shape)
    return Circuit(ocv_v, r0, r1, tau_s, float(entries[-1]), residuals, left_out)


def _penalty(grid: Grid) -> Floats:
    """Smoothing that also extrapolates: beyond the data, OCV keeps its slope and resistances hold."""
    rows, columns = grid.shape
    along = np.diff(np.eye(columns), axis=0)
    bend = np.diff(along * 0.05 / np.diff(grid.soc)[:, None], axis=0)
    across = np.diff(np.eye(rows), axis=0) * 25 / np.diff(grid.degc)[:, None]

    def square(by_temperature: Floats, by_soc: Floats) -> Floats:
        return np.asarray(np.kron(by_temperature.T @ by_temperature, by_soc.T @ by_soc))

    shift, twist = square(across, np.eye(columns)), square(across, along)
    ocv = _OCV_BEND * square(np.eye(rows), bend) + _OCV_ACROSS * shift + _OCV_TWIST * twist
    ohm = _OHM_ALONG * square(np.eye(rows), along) + _OHM_ACROSS * shift + _OHM_TWIST * twist
    ohm += _OHM_SIZE * np.eye(grid.size)
    return np.asarray(linalg.block_diag(ocv + 1e-13 * np.eye(grid.size), ohm, ohm, _HYSTERESIS_SIZE))


def _normals(logs: list[_Rows], log_tau: Floats) -> list[Floats]:
    return [rows.normal(rows.matrix(log_tau, rows.chosen)) for rows in logs]


def _solve(normal: Floats, penalty: Floats) -> tuple[Floats, float]:
    """Return the best entries without constraints, and the cost that remains."""
    entries = linalg.cho_solve(linalg.cho_factor(normal[:-1, :-1] + penalty), normal[:-1, -1])
    return entries, float(normal[-1, -1] - entries @ normal[:-1, -1])


def _fit(logs: list[_Rows], penalty: Floats, log_tau: Floats) -> tuple[Floats, float]:
    return _solve(np.sum(_normals(logs, log_tau), axis=0), penalty)


def _solve_physical(normal: Floats, penalty: Floats, grid: Grid) -> Floats:
    """Return the best entries whose OCV never falls and whose resistances are not negative."""
    rows, columns = grid.shape
    from_rises = linalg.block_diag(np.kron(np.eye(rows), np.tri(columns)), np.eye(2 * grid.size + 1))
    root = linalg.cholesky(normal[:-1, :-1] + penalty)
    target = linalg.solve_triangular(root, normal[:-1, -1], trans="T")
    return np.asarray(from_rises @ optimize.nnls(root @ from_rises, target, maxiter=30 * len(target))[0])


def _search_tau(logs: list[_Rows], penalty: Floats, size: int) -> Floats:
    best = optimize.minimize_scalar(
        lambda x: _fit(logs, penalty, np.full(size, x))[1], bounds=tuple(np.log(_TAU_RANGE_S)), options={"xatol": 0.15}
    )
    return np.full(size, best.x)


def _calm_rough_stretches(logs: list[_Rows], penalty: Floats, log_tau: Floats) -> None:
    """Weigh down stretches that no 1RC model fits, such as the collapse at cut-off in the cold."""
    entries, _ = _fit(logs, penalty, log_tau)
    squares = []
    for rows in logs:
        residual = rows.run.log.voltage_v - rows.matrix(log_tau, slice(None)) @ entries
        squares.append(lag(residual**2, rows.run.dt_s, 60.0)[rows.chosen])
    usual = np.sqrt(np.median(np.concatenate(squares))) + 1e-4
    for rows, square in zip(logs, squares, strict=True):
        rows.weight = rows.share / (1 + square / (2 * usual) ** 2)


def _refine_tau(logs: list[_Rows], penalty: Floats, start: Floats, size: int) -> Floats:
    """Gauss-Newton steps on the table of log time constants, which a spring holds near the single best value."""
    log_tau = start
    entries, cost = _fit(logs, penalty, log_tau)
    spring = _TAU_STIFFNESS * max(cost, 1e-12)
    for _ in range(3):
        normal = np.zeros((len(entries) + len(start) + 1,) * 2)
        for rows in logs:
            slopes = sparse.csr_array(rows.tau_columns(log_tau, entries[2 * size : 3 * size]))
            normal += rows.normal(sparse.hstack([rows.matrix(log_tau, rows.chosen), slopes], format="csr"))
        normal[len(entries) : -1, -1] -= spring * (log_tau - start)
        step = _solve(normal, linalg.block_diag(penalty, spring * np.eye(len(start))))[0][len(entries) :]
        trial = np.clip(log_tau + np.clip(step, -0.7, 0.7), *np.log(_TAU_RANGE_S))
        trial_entries, trial_cost = _fit(logs, penalty, trial)
        trial_cost += spring * float(np.sum((trial - start) ** 2))
        if trial_cost >= cost:
            break
        log_tau, entries, cost = trial, trial_entries, trial_cost
    return log_tau
