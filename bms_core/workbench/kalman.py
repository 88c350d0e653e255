"""The steps that the Kalman filters share. They change the state x and its covariance p in place.

The matrices have at most five rows, where plain loops compile and run faster than numpy's products.
"""

from __future__ import annotations

import numpy as np

from ..jit import jit
from ..samples import Floats
from .space import SOC, within_range


@jit
def predict(x: Floats, p: Floats, keep: Floats, push: Floats, noise: Floats) -> None:
    """The time update. The transition is linear, so this is exact for sigma-point filters too."""
    for i in range(len(x)):
        x[i] = keep[i] * x[i] + push[i]
        for j in range(len(x)):
            p[i, j] *= keep[i] * keep[j]
        p[i, i] += noise[i]


@jit
def project(p: Floats, slopes: Floats) -> tuple[Floats, float]:
    """Return P C' and C P C': the state's covariance with the model's voltage, and that voltage's variance."""
    cross, variance = np.empty(len(slopes)), 0.0
    for i in range(len(slopes)):
        cross[i] = 0.0
        for j in range(len(slopes)):
            cross[i] += p[i, j] * slopes[j]
        variance += slopes[i] * cross[i]
    return cross, variance


@jit
def correct(x: Floats, p: Floats, cross: Floats, variance: float, innovation_v: float) -> None:
    """The measurement update, with the gain `cross / variance`. The SOC stays within the tables."""
    for i in range(len(x)):
        x[i] += cross[i] / variance * innovation_v
        for j in range(len(x)):
            p[i, j] -= cross[i] * cross[j] / variance
    x[SOC] = within_range(x[SOC])


@jit
def root(p: Floats) -> Floats:
    """Cholesky's lower factor. A state that is known exactly, which LAPACK would refuse, gets a zero column."""
    lower = np.empty(p.shape)
    for j in range(len(p)):
        for i in range(len(p)):
            rest = p[i, j]
            for m in range(j if i >= j else 0):
                rest -= lower[i, m] * lower[j, m]
            if i == j:
                lower[i, j] = np.sqrt(rest) if rest > 1e-12 * abs(p[j, j]) else 0.0
            else:
                lower[i, j] = rest / lower[j, j] if i > j and lower[j, j] > 0 else 0.0
    return lower


@jit
def sigma_points(x: Floats, p: Floats, spread: float) -> Floats:
    """x, then x plus each column of the covariance's root times `spread`, then x minus each."""
    size, lower = len(x), root(p)
    points = np.empty((2 * size + 1, size))
    for i in range(size):
        points[0, i] = x[i]
        for j in range(size):
            points[1 + j, i] = x[i] + spread * lower[i, j]
            points[1 + size + j, i] = x[i] - spread * lower[i, j]
    return points


@jit
def record(answers: Floats, k: int, soc: float, variance: float, expected_v: float) -> None:
    """Write sample k's answer, in the order of `Estimate`'s fields."""
    answers[0, k], answers[1, k], answers[2, k] = soc, 3 * np.sqrt(max(variance, 0.0)), expected_v
