"""Identify Chen's 2RC model (equations 2 to 9) in one window, and in many windows together.

v = E + R0 i + vp + vd. The slower branch, d, is diffusion. Each branch starts from an unknown voltage.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import differential_evolution, least_squares

from ..samples import Floats
from .estimate import reach
from .windows import WINDOW_S, Window

LEAST_FITNESS = 0.95
WIDEST_BOUND = 0.5
HELD_POLARISATION_S = WINDOW_S / 10

_FASTEST_S, _SLOWEST_POLARISATION_S, _SLOWEST_S = 0.1, WINDOW_S / 3, 10 * WINDOW_S
_LEAST_RATIO = 2.0
"""Two branches closer than this in their time constants act as one."""
_START_V = 0.5 / 4.05
"""Chen's limit on each starting voltage (equation 17), as a share of the cell's voltage."""
_INDIVIDUALS_PER_GENE, _GENERATIONS = 8, 60
_FINEST_V = 1e-5


@dataclass(frozen=True, eq=False)
class WindowFit:
    """One window's own model. `fitness` is Chen's equation 9, as a fraction."""

    window: Window
    fitness: float
    r0_ohm: float
    polarisation_ohm: float
    polarisation_tau_s: float
    diffusion_ohm: float
    diffusion_tau_s: float
    start_v: tuple[float, float]
    model_v: Floats

    @property
    def accepted(self) -> bool:
        """Whether the fitness is enough, and a step of current moves the voltage its own way within a few seconds."""
        risen = -np.expm1(-HELD_POLARISATION_S / np.array([self.polarisation_tau_s, self.diffusion_tau_s]))
        return self.fitness >= LEAST_FITNESS and bool(
            self.r0_ohm + risen @ [self.polarisation_ohm, self.diffusion_ohm] > 0
        )

    @property
    def capacitance_f(self) -> float | None:
        return self.diffusion_tau_s / self.diffusion_ohm if self.diffusion_ohm > 0 else None


@dataclass(frozen=True)
class SharedFit:
    """The two branches that best serve many windows. Elastance is 1 / Cdiff, and its bound is for 90 %.

    `held` says that the cell showed more than two time constants, so the fast branch was kept to 3 s or less.
    """

    elastance_per_f: float
    elastance_bound_per_f: float
    diffusion_tau_s: float
    polarisation_ohm: float
    polarisation_tau_s: float
    held: bool

    @property
    def determined(self) -> bool:
        return self.elastance_bound_per_f < WIDEST_BOUND * self.elastance_per_f


def identify(window: Window) -> WindowFit:
    """Evolve the starting voltages and time constants. For each individual, least squares gives E and each R."""
    time_s, current_a = window.time_s - window.time_s[0], window.current_a
    voltage_v = window.voltage_v - window.ocv_change_v

    def solve(genes: Floats) -> tuple[Floats, Floats]:
        decays, lags = _responses(time_s, current_a, _taus(genes[2:]))
        target_v = voltage_v - (genes[:2, :, None] * decays).sum(axis=0)
        design = np.stack(np.broadcast_arrays(np.ones_like(time_s), current_a, *lags), axis=-1)
        return _regress(design, target_v)

    widest_v = _START_V * max(float(np.abs(voltage_v).max()), _FINEST_V)
    low, high = np.transpose([(-widest_v, widest_v)] * 2 + _speed_bounds([window]))
    best = differential_evolution(
        lambda genes: (solve(genes)[1] ** 2).sum(axis=1),
        list(zip(low, high, strict=True)),
        popsize=_INDIVIDUALS_PER_GENE,
        maxiter=_GENERATIONS,
        recombination=0.9,
        rng=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    polished = least_squares(
        lambda genes: solve(genes[:, None])[1][0] / widest_v, best.x, bounds=(low, high), x_scale="jac", max_nfev=20
    ).x
    (linear,), (error_v,) = solve(polished[:, None])
    spread_v = max(float(np.linalg.norm(window.voltage_v - window.voltage_v.mean())), 1e-12)
    fitness = 1 - float(np.linalg.norm(error_v)) / spread_v if np.ptp(window.voltage_v) else 0.0
    (fast_s, slow_s), (_, r0, fast_ohm, slow_ohm) = _taus(polished[2:]).tolist(), linear.tolist()
    start_v = float(polished[0]), float(polished[1])
    return WindowFit(window, fitness, r0, fast_ohm, fast_s, slow_ohm, slow_s, start_v, window.voltage_v - error_v)


def identify_together(fits: Sequence[WindowFit]) -> SharedFit:
    """Fit one pair of branches to all windows, each with its own E, R0 and starting voltages.

    One window fixes Cdiff poorly, and the errors are skewed, so an average of the windows' own values is biased.
    """
    free = _shared(fits, held=False)
    # Given a third, slower process, both branches slide towards it and the fast one takes over the diffusion.
    slid = free.diffusion_tau_s > 0.99 * _SLOWEST_S or free.polarisation_tau_s > 0.99 * _SLOWEST_POLARISATION_S
    if free.polarisation_tau_s > HELD_POLARISATION_S and (slid or not free.determined):
        return _shared(fits, held=True)
    return free


def _shared(fits: Sequence[WindowFit], held: bool) -> SharedFit:
    windows = [fit.window for fit in fits]
    size = max(len(window.time_s) for window in windows)

    def padded(rows: list[Floats]) -> Floats:
        return np.array([np.pad(row, (0, size - len(row)), mode="edge") for row in rows])

    time_s, current_a = padded([w.time_s - w.time_s[0] for w in windows]), padded([w.current_a for w in windows])
    voltage_v = padded([w.voltage_v - w.ocv_change_v for w in windows])
    # A window that the model follows worse than most counts for less, but a lucky one does not count for more.
    noise_v = np.array([np.std(fit.window.voltage_v - fit.model_v) for fit in fits])
    real = np.arange(size) < np.array([[len(window.time_s)] for window in windows])
    weight = real / np.maximum(noise_v, max(np.median(noise_v), _FINEST_V))[:, None]

    def unexplained(speeds: Floats) -> Floats:
        """The voltage and both branches' responses, less what each window's own unknowns can take up."""
        tau_s = _taus(speeds)
        decays, lags = _responses(time_s, current_a, tau_s[:, None])
        own = np.stack([np.ones_like(time_s), current_a, *decays], axis=-1) * weight[..., None]
        return _regress(own, np.stack([voltage_v, lags[0], lags[1] * tau_s[1]]) * weight)[1]

    def fitted(speeds: Floats) -> tuple[Floats, Floats]:
        target, *branches = unexplained(speeds).reshape(3, -1)
        return _regress(np.column_stack(branches), target)

    low, high = np.transpose(_speed_bounds(windows, held))
    starts = np.linspace(low, high, 7)[1:-1]
    grid = [np.array([share, slow]) for share in starts[:, 0] for slow in starts[:, 1]]
    start = min(grid, key=lambda speeds: float((fitted(speeds)[1] ** 2).sum()))
    speeds = least_squares(lambda speeds: fitted(speeds)[1], start, bounds=(low, high), max_nfev=50).x
    sizes, error = fitted(speeds)

    def misfit(speeds: Floats) -> Floats:
        return np.asarray(np.tensordot([1, *-sizes], unexplained(speeds), 1))

    slopes = [(misfit(speeds + step) - misfit(speeds - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    jacobian = np.stack([*-unexplained(speeds)[1:], *slopes], axis=-1)
    bound = _bounds(jacobian, error.reshape(weight.shape), int(real.sum()) - 4 * len(fits) - 4)[1]
    fast_s, slow_s = _taus(speeds).tolist()
    return SharedFit(float(sizes[1]), float(bound), slow_s, float(sizes[0]), fast_s, held)


def _bounds(jacobian: Floats, error: Floats, freedom: int) -> Floats:
    """Half of each parameter's 90 % interval: from the noise, or from leaving out each window if that shows more."""
    scale = np.maximum(np.sqrt((jacobian**2).sum(axis=(0, 1))), 1e-30)
    jacobian = jacobian / scale
    own = np.einsum("wni,wnj->wij", jacobian, jacobian)
    information = own.sum(axis=0) + 1e-12 * np.eye(len(scale))
    bounds = reach(freedom) * np.sqrt((error**2).sum() / freedom * np.diag(np.linalg.inv(information)))
    if (count := len(error)) > 2:
        moves = np.linalg.solve(information - own, np.einsum("wni,wn->wi", jacobian, error)[..., None])[..., 0]
        bounds = np.maximum(bounds, reach(count - 1) * np.sqrt((count - 1) * moves.var(axis=0)))
    return np.asarray(bounds / scale)


def _speed_bounds(windows: Sequence[Window], held: bool = False) -> list[tuple[float, float]]:
    """A branch much faster than the sampling would only stand in for R0."""
    step_s = np.median([np.ptp(window.time_s) / (len(window.time_s) - 1) for window in windows])
    fastest_s = max(step_s / 2, _FASTEST_S)
    slowest_s = HELD_POLARISATION_S if held else _SLOWEST_POLARISATION_S
    return [(np.log(fastest_s), np.log(slowest_s)), (np.log(_LEAST_RATIO * fastest_s), np.log(_SLOWEST_S))]


def _taus(speeds: Floats) -> Floats:
    return np.stack([np.minimum(np.exp(speeds[0]), np.exp(speeds[1]) / _LEAST_RATIO), np.exp(speeds[1])])


def _responses(time_s: Floats, current_a: Floats, tau_s: Floats) -> tuple[Floats, Floats]:
    """For each time constant, how a starting voltage decays, and the current through the branch's resistor.

    This is equation 7, exact for uneven steps. Within a window the growing exponential stays far below overflow.
    """
    growth = np.exp(time_s / tau_s[..., None])
    return 1 / growth, np.cumsum(current_a * np.diff(growth, prepend=1.0), axis=-1) / growth


def _regress(design: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Many small least-squares problems at once. Return the solutions, and what they leave."""
    scale = np.maximum(np.linalg.norm(design, axis=-2, keepdims=True), 1e-30)
    unit = design / scale
    solution = np.linalg.solve(unit.mT @ unit + 1e-13 * np.eye(design.shape[-1]), unit.mT @ target[..., None])
    return (solution.mT / scale)[..., 0, :], target - (unit @ solution)[..., 0]
