"""A bootstrap particle filter, as in the filter chapter's section 3.3.3, which resamples when few particles count.

The SOC has almost no process noise, so copies of one particle would never part. After resampling, each is drawn
towards the mean and shaken by as much, which leaves the cloud's mean and covariance as they were.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from ...jit import jit
from ...samples import Floats
from ..kalman import record
from ..problem import Estimate, Problem
from ..space import SOC, SOC_MAX, SOC_MIN, StateSpace, transition, voltage_variance, voltages, within_range

_RESAMPLE_BELOW = 0.5
"""The share of effective particles."""
_SHAKE = 0.4


def estimate(problem: Problem, particles: int = 500, seed: int = 0) -> Estimate:
    rng, (x, p) = np.random.default_rng(seed), problem.start()
    cloud = _first_cloud(x, np.sqrt(np.diag(p)), particles, rng)
    weights, answers = np.full(particles, 1 / particles), np.empty((3, len(problem.samples)))
    k = 0
    while k < len(problem.samples):
        k = _follow(problem.space, k, x, cloud, weights, rng, answers)
        cloud = _resample(cloud, weights, rng)
        weights.fill(1 / particles)
    return Estimate(*answers)


def _first_cloud(x: Floats, sigma: Floats, particles: int, rng: np.random.Generator) -> Floats:
    """Draw from the start. The SOCs are evenly spaced quantiles within the tables, so that no range is missed."""
    cloud = x + sigma * rng.standard_normal((particles, len(x)))
    prior = NormalDist(x[SOC], sigma[SOC])
    edges = np.linspace(prior.cdf(SOC_MIN), prior.cdf(SOC_MAX), particles + 1)
    cloud[:, SOC] = [prior.inv_cdf(share) for share in (edges[1:] + edges[:-1]) / 2]
    return cloud


def _resample(cloud: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
    """Systematic resampling, then the shake."""
    mean = weights @ cloud
    variances, axes = np.linalg.eigh((cloud - mean).T * weights @ (cloud - mean))
    picks = np.searchsorted(np.cumsum(weights)[:-1], (rng.random() + np.arange(len(cloud))) / len(cloud))
    shakes = rng.standard_normal(cloud.shape) * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return np.asarray(mean + np.sqrt(1 - _SHAKE**2) * (cloud[picks] - mean) + _SHAKE * shakes)


@jit
def _follow(
    space: StateSpace, first: int, x: Floats, cloud: Floats, weights: Floats, rng: np.random.Generator, answers: Floats
) -> int:
    """Move and weigh the particles from sample `first` on. Return the next sample once they need resampling."""
    count, size = cloud.shape
    for k in range(first, len(space.dt_s)):
        keep, push, noise = transition(space, k, x)
        for i in range(size):
            sigma = np.sqrt(noise[i])
            for m in range(count):
                cloud[m, i] = keep[i] * cloud[m, i] + push[i] + sigma * rng.standard_normal()
        volts, variance = voltages(space, k, cloud), voltage_variance(space, k, x[SOC] + push[SOC])
        expected_v, least = 0.0, np.inf
        for m in range(count):
            cloud[m, SOC] = within_range(cloud[m, SOC])
            expected_v += weights[m] * volts[m]
            if weights[m] > 0:
                least = min(least, (space.voltage_v[k] - volts[m]) ** 2)
        # Likelihoods are relative to the best particle's, so that an outlier cannot round them all to zero.
        total, crowding, spread = 0.0, 0.0, 0.0
        for m in range(count):
            weights[m] *= np.exp(min(least - (space.voltage_v[k] - volts[m]) ** 2, 0.0) / (2 * variance))
            total += weights[m]
        for m in range(count):
            weights[m] /= total
            crowding += weights[m] ** 2
        for i in range(size):
            mean = 0.0
            for m in range(count):
                mean += weights[m] * cloud[m, i]
            x[i] = mean
        for m in range(count):
            spread += weights[m] * (cloud[m, SOC] - x[SOC]) ** 2
        record(answers, k, x[SOC], spread, expected_v)
        if 1 / crowding < _RESAMPLE_BELOW * count:
            return k + 1
    return len(space.dt_s)
