"""The unscented Kalman filter, with the scaled sigma points of the filter chapter's table 3.3."""

from __future__ import annotations

import numpy as np

from ...jit import jit
from ...samples import Floats
from ..kalman import correct, predict, record, sigma_points
from ..problem import Estimate, Problem
from ..space import SOC, StateSpace, transition, voltage_variance, voltages


def estimate(problem: Problem, alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0) -> Estimate:
    x, p = problem.start()
    scale = alpha**2 * (len(x) + kappa)
    # The table's misprint has lambda over this, for the outer points' mean.
    mean_weights = np.full(2 * len(x) + 1, 1 / (2 * scale))
    mean_weights[0] = 1 - len(x) / scale
    spread_weights = mean_weights.copy()
    spread_weights[0] += 1 - alpha**2 + beta
    return Estimate(*_filter(problem.space, x, p, np.sqrt(scale), mean_weights, spread_weights))


@jit
def _filter(space: StateSpace, x: Floats, p: Floats, reach: float, for_mean: Floats, for_spread: Floats) -> Floats:
    answers, cross = np.empty((3, len(space.dt_s))), np.empty(len(x))
    for k in range(len(space.dt_s)):
        predict(x, p, *transition(space, k, x))
        points = sigma_points(x, p, reach)
        volts = voltages(space, k, points)
        expected_v, variance = 0.0, voltage_variance(space, k, x[SOC])
        for m in range(len(points)):
            expected_v += for_mean[m] * volts[m]
        for m in range(len(points)):
            variance += for_spread[m] * (volts[m] - expected_v) ** 2
        for i in range(len(x)):
            cross[i] = 0.0
            for m in range(len(points)):
                cross[i] += for_spread[m] * (points[m, i] - x[i]) * (volts[m] - expected_v)
        correct(x, p, cross, variance, space.voltage_v[k] - expected_v)
        record(answers, k, x[SOC], p[SOC, SOC], expected_v)
    return answers
