"""The central-difference Kalman filter: Stirling's interpolation to second order, with a step h of root three.

The points and the mean's weights are those of the filter chapter's table 3.3. The variance is the sum of the first
and second differences' squares, which cannot go negative as the table's weights can beyond three states.
"""

from __future__ import annotations

import numpy as np

from ...jit import jit
from ...samples import Floats
from ..kalman import correct, predict, record, sigma_points
from ..problem import Estimate, Problem
from ..space import SOC, StateSpace, transition, voltage_variance, voltages


def estimate(problem: Problem, step: float = 3**0.5) -> Estimate:
    return Estimate(*_filter(problem.space, *problem.start(), float(step)))


@jit
def _filter(space: StateSpace, x: Floats, p: Floats, h: float) -> Floats:
    size = len(x)
    answers, cross = np.empty((3, len(space.dt_s))), np.empty(size)
    for k in range(len(space.dt_s)):
        predict(x, p, *transition(space, k, x))
        points = sigma_points(x, p, h)
        volts = voltages(space, k, points)
        expected_v, variance = volts[0], voltage_variance(space, k, x[SOC])
        for i in range(size):
            cross[i] = 0.0
        for j in range(1, size + 1):
            first = (volts[j] - volts[size + j]) / (2 * h)
            second = (volts[j] + volts[size + j] - 2 * volts[0]) / (2 * h**2)
            expected_v += second
            variance += first**2 + (h**2 - 1) * second**2
            for i in range(size):
                cross[i] += (points[j, i] - x[i]) / h * first
        correct(x, p, cross, variance, space.voltage_v[k] - expected_v)
        record(answers, k, x[SOC], p[SOC, SOC], expected_v)
    return answers
