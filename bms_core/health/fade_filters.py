"""Three ways to learn a fade's state (the chapter's section 3.3). Each returns equally likely draws of it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ..samples import Floats
from .fade import Problem, best_state

DRAWS = 2000

_PASSES = 30
_ALPHA = 0.3
"""Sigma points reach this share of the usual distance, which keeps them on the curved ridge of likely fades."""
_RESAMPLE_BELOW = 2 / 3
_MOVES = 6


def by_least_squares(problem: Problem, rng: np.random.Generator) -> Floats:
    return _gaussian(*best_state(problem), rng)


def by_ukf(problem: Problem, rng: np.random.Generator) -> Floats:
    """An unscented Kalman filter, run again and again with its sigma points drawn from the last run's answer.

    In a single run the first cycles meet sigma points that lie whole lives apart, and the filter never recovers.
    """
    prior, size = problem.prior, len(problem.prior.mean)
    around, spread = best_state(problem)
    for _ in range(_PASSES):
        # The outer points weigh 1 / 2L each, and the centre nothing.
        arms = _ALPHA * np.sqrt(size) * np.linalg.cholesky(spread).T
        arms = np.vstack([arms, -arms])
        errors = problem.errors(around + arms)
        expected = errors.mean(axis=0)
        slopes = np.linalg.solve(_ALPHA**2 * spread, arms.T @ (errors - expected) / (2 * size)).T
        bends = ((errors - expected - arms @ slopes.T) ** 2).mean(axis=0)
        state, covariance = prior.mean, np.diag(prior.sigma**2)
        for slope, error, bend in zip(slopes, expected, bends, strict=True):
            cross = covariance @ slope
            variance = slope @ cross + 1 + bend
            state = state - cross * (error + slope @ (state - around)) / variance
            covariance = covariance - np.outer(cross, cross) / variance
        around, spread = (around + state) / 2, (spread + covariance) / 2
    return _gaussian(around, spread, rng)


def by_particles(problem: Problem, rng: np.random.Generator) -> Floats:
    """A particle filter that resamples below two thirds of its size, and then moves each particle by Metropolis steps.

    A measurement that would leave too few particles is taken in parts.
    """
    particles = rng.normal(problem.prior.mean, problem.prior.sigma, (DRAWS, len(problem.prior.mean)))
    taken, log_weight = np.zeros(len(problem.cycle)), np.zeros(DRAWS)
    for block in range(len(taken)):
        while taken[block] < 1:
            surprise = problem.errors(particles, slice(block, block + 1))[:, 0] ** 2 / 2
            part = _bearable(log_weight, surprise, 1 - taken[block])
            log_weight = log_weight - part * surprise
            taken[block] = 1.0 if part == 1 - taken[block] else taken[block] + part
            if _effective_share(log_weight) < _RESAMPLE_BELOW:
                particles = _moved(problem, _resampled(particles, log_weight, rng), taken[: block + 1], rng)
                log_weight = np.zeros(DRAWS)
    return _moved(problem, _resampled(particles, log_weight, rng), taken, rng)


METHODS: dict[str, Callable[[Problem, np.random.Generator], Floats]] = {
    "particle": by_particles,
    "ukf": by_ukf,
    "least-squares": by_least_squares,
}


def _gaussian(mean: Floats, covariance: Floats, rng: np.random.Generator) -> Floats:
    """Draws in mirrored pairs, so that their median is the mean itself."""
    steps = rng.standard_normal((DRAWS // 2, len(mean))) @ np.linalg.cholesky(covariance).T
    return np.asarray(mean + np.vstack([steps, -steps]))


def _effective_share(log_weight: Floats) -> float:
    """Equation 3.14, over the number of particles."""
    weight = np.exp(log_weight - log_weight.max())
    return float(weight.sum() ** 2 / (weight @ weight) / len(weight))


def _bearable(log_weight: Floats, surprise: Floats, rest: float) -> float:
    """The largest part of a measurement, up to `rest`, that leaves half of the particles effective."""

    def spare(log_part: float) -> float:
        return _effective_share(log_weight - np.exp(log_part) * surprise) - 0.5

    return rest if spare(np.log(rest)) >= 0 else float(np.exp(brentq(spare, -700, np.log(rest), xtol=0.01)))


def _resampled(particles: Floats, log_weight: Floats, rng: np.random.Generator) -> Floats:
    running = np.cumsum(np.exp(log_weight - log_weight.max()))
    marks = (np.arange(DRAWS) + rng.random()) / DRAWS * running[-1]
    return np.asarray(particles[np.searchsorted(running, marks)])


def _moved(problem: Problem, particles: Floats, taken: Floats, rng: np.random.Generator) -> Floats:
    """Steps along the differences between particles follow the thin, curved ridge on which fades lie."""

    def cost(states: Floats) -> Floats:
        misfit = problem.errors(states, slice(len(taken))) ** 2 @ taken
        return np.asarray(misfit + (problem.strain(states) ** 2).sum(axis=1), np.float64) / 2

    now = cost(particles)
    for _ in range(_MOVES):
        stride = 10 ** rng.uniform(-1.5, 0, (DRAWS, 1))
        tried = particles + stride * (rng.permutation(particles) - rng.permutation(particles))
        then = cost(tried)
        better = then - now < rng.exponential(size=DRAWS)
        particles, now = np.where(better[:, None], tried, particles), np.where(better, then, now)
    return particles
