"""The smooth variable structure filter (Habibi, Proc. IEEE 95, 2007), on the SOC alone as Zhang uses it.

    SOC += (|e| + gamma |e of the last step, after its correction|) sat(e / psi) / (dV / dSOC)

The filter itself needs no covariance. One is carried along under its gain, only to give the bound.
"""

from __future__ import annotations

import numpy as np

from ...jit import jit
from ...samples import Floats
from ..kalman import predict, project, record
from ..problem import Estimate, Problem
from ..space import SOC, StateSpace, gradient, slow_error_v, transition, voltage_variance, within_range

_LONGEST_STEP_S = 30.0
_LEAST_SLOPE_PER_VOLT = 0.1
"""On a flatter OCV the inverse of the slope is damped, since it would turn millivolts into tens of points."""


def estimate(problem: Problem, gamma: float = 0.8, layer: float = 300.0) -> Estimate:
    """`gamma` is Zhang's convergence rate. The boundary layer psi is `layer` times the model's slow error."""
    least_slope = _LEAST_SLOPE_PER_VOLT * problem.cell.limits.voltage_max_v
    return Estimate(*_filter(problem.space, *problem.start(), float(gamma), float(layer), least_slope))


@jit
def _filter(space: StateSpace, x: Floats, p: Floats, gamma: float, layer: float, least_slope: float) -> Floats:
    answers, left_v = np.empty((3, len(space.dt_s))), 0.0
    for k in range(len(space.dt_s)):
        predict(x, p, *transition(space, k, x))
        expected_v, slopes = gradient(space, k, x)
        innovation_v = space.voltage_v[k] - expected_v
        # Psi is set for steps of a second, and scaled so that the sample rate does not change the filter.
        psi_v = layer * slow_error_v(space, k, x[SOC]) / (min(max(space.dt_s[k], 1e-3), _LONGEST_STEP_S) if k else 1.0)
        inverse = slopes[SOC] / max(slopes[SOC] ** 2, least_slope * abs(slopes[SOC]), 1e-12)
        gain = inverse * (abs(innovation_v) + gamma * abs(left_v)) / max(abs(innovation_v), psi_v)
        cross, explained = project(p, slopes)
        variance = explained + voltage_variance(space, k, x[SOC])
        x[SOC] = within_range(x[SOC] + gain * innovation_v)
        left_v = space.voltage_v[k] - gradient(space, k, x)[0]
        for i in range(len(x)):
            p[SOC, i] -= gain * cross[i]
            p[i, SOC] -= gain * cross[i]
        p[SOC, SOC] += gain**2 * variance
        record(answers, k, x[SOC], p[SOC, SOC], expected_v)
    return answers
