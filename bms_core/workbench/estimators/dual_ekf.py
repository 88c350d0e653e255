"""Gong's dual EKF (appendix B): one filter for the state, and a second one for the capacity.

The voltage depends on the capacity only through the state, so that derivative is carried from step to step.
"""

from __future__ import annotations

import numpy as np

from ...jit import jit
from ...samples import Floats
from ..kalman import correct, predict, project, record
from ..problem import Estimate, Problem
from ..space import SOC, StateSpace, gradient, transition, voltage_variance

_FADE_PER_CYCLE = 0.002
"""The capacity's random walk over one capacity's worth of charge, as a share of it."""
_CAPACITY_RANGE = (0.3, 1.5)


def estimate(problem: Problem, capacity_sigma: float = 0.1) -> Estimate:
    """`capacity_sigma` is the doubt of the cell file's capacity, as a share of it."""
    x, p = problem.start(search=True)
    soc, bound, expected_v, share = _filter(problem.space, x, p, np.zeros_like(x), capacity_sigma**2)
    return Estimate(soc, bound, expected_v, share * problem.cell.capacity_ah)


@jit
def _filter(space: StateSpace, x: Floats, p: Floats, by_share: Floats, share_variance: float) -> Floats:
    """`share` is the capacity over the cell file's, and `by_share` the state's derivative by it."""
    answers, share = np.empty((4, len(space.dt_s))), 1.0
    for k in range(len(space.dt_s)):
        share_variance += _FADE_PER_CYCLE**2 * abs(space.moved[k])
        keep, push, noise = transition(space, k, x)
        push[SOC] /= share
        predict(x, p, keep, push, noise)
        expected_v, slopes = gradient(space, k, x)
        innovation_v = space.voltage_v[k] - expected_v
        cross, explained = project(p, slopes)
        variance = explained + voltage_variance(space, k, x[SOC])
        correct(x, p, cross, variance, innovation_v)

        by_share[SOC] -= push[SOC] / share
        share_slope = 0.0
        for i in range(len(x)):
            by_share[i] *= keep[i]
            share_slope += slopes[i] * by_share[i]
        for i in range(len(x)):
            by_share[i] -= cross[i] / variance * share_slope
        gain = share_variance * share_slope / (share_slope**2 * share_variance + variance)
        share = min(max(share + gain * innovation_v, _CAPACITY_RANGE[0]), _CAPACITY_RANGE[1])
        share_variance *= 1 - gain * share_slope
        record(answers, k, x[SOC], p[SOC, SOC] + by_share[SOC] ** 2 * share_variance, expected_v)
        answers[3, k] = share
    return answers
