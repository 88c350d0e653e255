"""Fit OCV, R0, R1 and the time constant.

With the time constant fixed, the voltage is linear in every other entry, so those come from one smoothed
least-squares problem. The time constant is searched outside it: one value first, then a coarse table. A prior pulls
on the resistances and the time constant, and decides them where the logs do not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from ..cell.model import lag, recur
from ..cell.usual import LFP_OCV_V, TAU_S
from ..samples import Floats
from .design import Grid, Run, chosen_rows
from .prior import Prior

# Weights of the smoothing terms, against a weight of one for each log's mean square error.
_OCV_BEND = 3e-6
_OCV_ACROSS = 5e-4
_OCV_TWIST = 2e-3
_OHM_ALONG = 5e-5
_OHM_ACROSS = 3e-6
_OHM_TWIST = 3e-5

_R0_DOUBT, _R1_DOUBT = 0.5, 1.0
"""How far each resistance may lie from the prior's, as a share of that."""
_SOC_REACH, _DEGC_REACH = 0.3, 25.0
"""Over such distances, a cell departs from the prior in much the same way."""
_TAU_DOUBT = 1.0
"""The same for the time constant's natural logarithm."""
_PLATEAU_DOUBT_V = 0.015
_STEEP_SOC, _STEEP_SHARE, _STEEP_BEND = 0.94, 1e-4, 1e-3
"""Above this SOC an LFP cell's OCV bends more sharply than the knots can follow. A steady current's fit would call that
an RC branch, so there the data and the smoothing keep only these shares of their weight."""
_STRETCHES = 20
"""The model's error lasts, so a log from full to empty holds only about this many independent sights of it."""
_LEAST_ERROR_PER_VOLT = 2e-4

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
    charge_lift_v: float
    """How far a charge's voltage lies above the rest of the model. Hysteresis is only a part of that."""
    residuals_v: list[Floats]
    left_out_residuals_v: list[Floats]
    unshown: Floats
    """How far the OCV, R0 and R1 would move if the prior were wrong by its doubt: what the logs do not show."""


class _Rows:
    """One log's rows of the problem. The unknowns are OCV, R0, R1 and the charge's lift, in that order."""

    def __init__(self, run: Run, grid: Grid, tau_grid: Grid) -> None:
        self.run = run
        self.basis = grid.basis(run.soc, run.log.temperature_degc)
        self.tau_basis = tau_grid.basis(run.soc, run.log.temperature_degc)
        self.chosen = chosen_rows(run)
        self.share = self.weight = run.weight[self.chosen] * run.weight.sum() / run.weight[self.chosen].sum()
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


def fit_circuit(runs: list[Run], grid: Grid, prior: Prior) -> Circuit:
    """Fit the tables on `grid` to all the runs, and once more with each run left out."""
    tau_grid = Grid(np.array([0.1, 0.5, 0.9]), np.unique(grid.degc[[0, len(grid.degc) // 2, -1]]))
    logs = [_Rows(run, grid, tau_grid) for run in runs]
    for rows in logs if prior.lfp_cells else ():
        rows.share = rows.weight = rows.share * np.where(rows.run.soc[rows.chosen] > _STEEP_SOC, _STEEP_SHARE, 1)
    least_error_v = _LEAST_ERROR_PER_VOLT * float(np.median(runs[0].log.voltage_v))
    smoothing, log_tau = _smoothing(grid, bool(prior.lfp_cells)), np.full(tau_grid.size, np.log(TAU_S))
    penalty = smoothing + _pull(prior, grid, least_error_v)
    for _ in range(_CALMING_ROUNDS):
        error_v = max(_calm_rough_stretches(logs, penalty, log_tau), least_error_v)
        penalty = smoothing + _pull(prior, grid, error_v)
    log_tau = _search_tau(logs, penalty, tau_grid.size, prior.changes)
    log_tau = _refine_tau(logs, penalty, log_tau, grid.size, prior.changes)

    normals = _normals(logs, log_tau)
    total = np.sum(normals, axis=0) + penalty
    entries = _solve_physical(total, grid)
    residuals, left_out = [], []
    for rows, normal in zip(logs, normals, strict=True):
        matrix, measured = rows.matrix(log_tau, slice(None)), rows.run.log.voltage_v
        residuals.append(measured - matrix @ entries)
        left_out.append(measured - matrix @ _solve(total - (1 - _LEFT_OUT_SHARE) * normal)[0])
    ocv_v, r0, r1 = entries[:-1].reshape(3, *grid.shape)
    tau_s = np.exp(tau_grid.basis(*grid.points()) @ log_tau).reshape(grid.shape)
    unshown = _unshown(total, penalty, prior).reshape(3, *grid.shape)
    return Circuit(ocv_v, r0, r1, tau_s, float(entries[-1]), residuals, left_out, unshown)


def _pull(prior: Prior, grid: Grid, error_v: float) -> Floats:
    """The prior as bordered normal equations, weighed against logs whose usual error is `error_v`."""
    soc, degc = grid.points()
    alike = linalg.inv(np.exp(-np.abs(soc[:, None] - soc) / _SOC_REACH - np.abs(degc[:, None] - degc) / _DEGC_REACH))
    sigmas = (_R0_DOUBT * prior.r0.ravel(), _R1_DOUBT * prior.r1.ravel())
    known_v, means_v = np.zeros((2, grid.size))
    for at, volts in LFP_OCV_V.items() if prior.lfp_cells else ():
        knot = np.isclose(soc, at)
        known_v[knot], means_v[knot] = (prior.lfp_cells * _PLATEAU_DOUBT_V) ** -2, prior.lfp_cells * volts
    precision = linalg.block_diag(
        np.diag(known_v), *(alike / np.outer(sigma, sigma) for sigma in sigmas), prior.lift_v**-2
    )
    means = np.concatenate([means_v, prior.r0.ravel(), prior.r1.ravel(), [0.0]])
    bordered = np.column_stack([np.eye(len(means)), means])
    return np.asarray(bordered.T @ precision @ bordered * error_v**2 / _STRETCHES)


def _unshown(total: Floats, penalty: Floats, prior: Prior) -> Floats:
    """The penalty's last column is the prior's pull, so a wrong prior moves the entries in proportion to it."""
    pulls = np.zeros((len(total) - 1, 3))
    pulls[: prior.r0.size, 2] = _PLATEAU_DOUBT_V / LFP_OCV_V[0.5] * penalty[: prior.r0.size, -1]
    for k, doubt in enumerate((_R0_DOUBT * (0.5 if prior.measured else 1), _R1_DOUBT * 0.7)):
        table = slice((k + 1) * prior.r0.size, (k + 2) * prior.r0.size)
        pulls[table, k] = doubt * penalty[table, -1]
    return np.asarray(np.linalg.norm(linalg.solve(total[:-1, :-1], pulls, assume_a="pos")[:-1], axis=1))


def _smoothing(grid: Grid, steep: bool) -> Floats:
    """Smoothing that also extrapolates: beyond the data, OCV keeps its slope and resistances hold."""
    rows, columns = grid.shape
    along = np.diff(np.eye(columns), axis=0)
    bend = np.diff(along * 0.05 / np.diff(grid.soc)[:, None], axis=0)
    bend[grid.soc[1:-1] >= _STEEP_SOC] *= _STEEP_BEND if steep else 1
    across = np.diff(np.eye(rows), axis=0) * 25 / np.diff(grid.degc)[:, None]

    def square(by_temperature: Floats, by_soc: Floats) -> Floats:
        return np.asarray(np.kron(by_temperature.T @ by_temperature, by_soc.T @ by_soc))

    shift, twist = square(across, np.eye(columns)), square(across, along)
    ocv = _OCV_BEND * square(np.eye(rows), bend) + _OCV_ACROSS * shift + _OCV_TWIST * twist
    ohm = _OHM_ALONG * square(np.eye(rows), along) + _OHM_ACROSS * shift + _OHM_TWIST * twist
    return np.asarray(linalg.block_diag(ocv + 1e-13 * np.eye(grid.size), ohm, ohm, np.zeros((2, 2))))


def _normals(logs: list[_Rows], log_tau: Floats) -> list[Floats]:
    return [rows.normal(rows.matrix(log_tau, rows.chosen)) for rows in logs]


def _solve(normal: Floats) -> tuple[Floats, float]:
    """Return the best entries without constraints, and the cost that remains."""
    entries = linalg.cho_solve(linalg.cho_factor(normal[:-1, :-1]), normal[:-1, -1])
    return entries, max(float(normal[-1, -1] - entries @ normal[:-1, -1]), 1e-12)


def _fit(logs: list[_Rows], penalty: Floats, log_tau: Floats) -> tuple[Floats, float]:
    return _solve(np.sum(_normals(logs, log_tau), axis=0) + penalty)


def _solve_physical(normal: Floats, grid: Grid) -> Floats:
    """Return the best entries whose OCV never falls and whose resistances are not negative."""
    rows, columns = grid.shape
    from_rises = linalg.block_diag(np.kron(np.eye(rows), np.tri(columns)), np.eye(2 * grid.size + 1))
    root = linalg.cholesky(normal[:-1, :-1])
    target = linalg.solve_triangular(root, normal[:-1, -1], trans="T")
    return np.asarray(from_rises @ optimize.nnls(root @ from_rises, target, maxiter=30 * len(target))[0])


def _search_tau(logs: list[_Rows], penalty: Floats, size: int, changes: float) -> Floats:
    """The likeliest single value, if each change of the current is one independent measurement."""

    def unlikeliness(x: float) -> float:
        return float(
            changes * np.log(_fit(logs, penalty, np.full(size, x))[1]) + ((x - np.log(TAU_S)) / _TAU_DOUBT) ** 2
        )

    best = optimize.minimize_scalar(unlikeliness, bounds=tuple(np.log(_TAU_RANGE_S)), options={"xatol": 0.15})
    return np.full(size, best.x)


def _calm_rough_stretches(logs: list[_Rows], penalty: Floats, log_tau: Floats) -> float:
    """Weigh down stretches that no 1RC model fits, such as a cold cell's collapse. Return the usual error."""
    entries, _ = _fit(logs, penalty, log_tau)
    squares = []
    for rows in logs:
        residual = rows.run.log.voltage_v - rows.matrix(log_tau, slice(None)) @ entries
        squares.append(lag(residual**2, rows.run.dt_s, 60.0)[rows.chosen])
    shares = np.concatenate([rows.share for rows in logs])
    usual = float(np.sqrt(np.quantile(np.concatenate(squares), 0.5, weights=shares, method="inverted_cdf"))) + 1e-4
    for rows, square in zip(logs, squares, strict=True):
        rows.weight = rows.share / (1 + square / (2 * usual) ** 2)
    return usual


def _refine_tau(logs: list[_Rows], penalty: Floats, start: Floats, size: int, changes: float) -> Floats:
    """Gauss-Newton steps on the table of log time constants, which a spring holds near the single best value."""
    log_tau = start
    entries, cost = _fit(logs, penalty, log_tau)
    spring, count = cost * max(_TAU_STIFFNESS, 1 / max(changes, 1)), len(entries)
    own = np.r_[:count, -1]
    for _ in range(3):
        normal = np.zeros((count + len(start) + 1,) * 2)
        normal[np.ix_(own, own)] = penalty
        normal[count:-1, count:] = spring * np.column_stack([np.eye(len(start)), start - log_tau])
        for rows in logs:
            slopes = sparse.csr_array(rows.tau_columns(log_tau, entries[2 * size : 3 * size]))
            normal += rows.normal(sparse.hstack([rows.matrix(log_tau, rows.chosen), slopes], format="csr"))
        trial = np.clip(log_tau + np.clip(_solve(normal)[0][count:], -0.7, 0.7), *np.log(_TAU_RANGE_S))
        trial_entries, trial_cost = _fit(logs, penalty, trial)
        trial_cost += spring * float(np.sum((trial - start) ** 2))
        if trial_cost >= cost:
            break
        log_tau, entries, cost = trial, trial_entries, trial_cost
    return log_tau
