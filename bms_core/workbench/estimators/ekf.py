"""The extended Kalman filter (Plett, J. Power Sources 134, 2004), as Zhang and the filter chapter use it."""

from __future__ import annotations

import numpy as np

from ...jit import jit
from ...samples import Floats
from ..kalman import correct, predict, project, record
from ..problem import Estimate, Problem
from ..space import SOC, StateSpace, gradient, transition, voltage_variance


def estimate(problem: Problem) -> Estimate:
    return Estimate(*_filter(problem.space, *problem.start(search=True)))


@jit
def _filter(space: StateSpace, x: Floats, p: Floats) -> Floats:
    answers = np.empty((3, len(space.dt_s)))
    for k in range(len(space.dt_s)):
        predict(x, p, *transition(space, k, x))
        expected_v, slopes = gradient(space, k, x)
        cross, explained = project(p, slopes)
        correct(x, p, cross, explained + voltage_variance(space, k, x[SOC]), space.voltage_v[k] - expected_v)
        record(answers, k, x[SOC], p[SOC, SOC], expected_v)
    return answers
