"""Two ways to the least cost within the bounds. Each returns the sizes, and the logarithms of the rates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize, stats

from ...samples import Floats
from .cost import Cost

_TRIALS_PER_RATE = 12
_STARTS = 3
_POPULATION_PER_GENE = 16
_GENERATIONS = 800


def least_squares(cost: Cost) -> tuple[Floats, Floats]:
    """Solve for the sizes exactly, inside a search over the rates from the best few of an even spread of trials."""
    bounds = np.log(cost.model.limits(cost.model.rates))
    log_rates = bounds[0]
    if cost.model.rates:

        def residuals(trial: Floats) -> Floats:
            design = cost.design(trial)
            return np.asarray(design @ _solve(design, cost.target, cost.model.limits(cost.model.sizes)) - cost.target)

        spread = stats.qmc.Halton(len(log_rates), scramble=False).random(_TRIALS_PER_RATE * len(log_rates) + 1)[1:]
        trials = sorted(stats.qmc.scale(spread, *bounds), key=lambda trial: float(np.sum(residuals(trial) ** 2)))
        ends = [
            optimize.least_squares(residuals, trial, bounds=bounds, ftol=1e-4, xtol=1e-4, gtol=None, max_nfev=30)
            for trial in trials[: min(_STARTS, len(log_rates))]
        ]
        log_rates = min(ends, key=lambda end: float(end.cost)).x
    return best_sizes(cost, log_rates), log_rates


def best_sizes(cost: Cost, log_rates: Floats) -> Floats:
    """The sizes that go best with these rates."""
    return _solve(cost.design(log_rates), cost.target, cost.model.limits(cost.model.sizes))


def genetic(cost: Cost, seed: int, progress: Callable[[float], None]) -> tuple[Floats, Floats]:
    """Evolve every parameter that has two bounds, by mutation, crossover and selection (differential evolution).

    The others are OCV coefficients, which Gong and Chen measure apart. Each individual gets those that suit it best.
    """
    model = cost.model
    limits, rate_bounds = model.limits(model.sizes), np.log(model.limits(model.rates))
    genes = np.isfinite(limits[1] - limits[0])
    bounds, count = np.hstack([limits[:, genes], rate_bounds]), int(genes.sum())
    rest = linalg.null_space(cost.design(rate_bounds[0])[:, ~genes].T).T
    reduced = replace(cost, blocks=tuple(np.tensordot(rest, b, 1) for b in cost.blocks), target=rest @ cost.target)

    def unfitness(population: Floats) -> Floats:
        sizes = np.zeros((len(genes), population.shape[1]))
        sizes[genes] = population[:count]
        return np.asarray(np.sum(reduced.residuals(sizes, population[count:]) ** 2, axis=0))

    best = optimize.differential_evolution(
        unfitness,
        bounds.T,
        strategy="randtobest1bin",
        maxiter=_GENERATIONS,
        popsize=_POPULATION_PER_GENE,
        tol=1e-5,
        mutation=(0.5, 1.0),
        recombination=0.95,
        rng=seed,
        callback=lambda intermediate_result: progress(intermediate_result.nit / _GENERATIONS),
        polish=False,
        updating="deferred",
        vectorized=True,
    ).x
    sizes, design = np.zeros(len(genes)), cost.design(best[count:])
    sizes[genes] = best[:count]
    if not genes.all():
        sizes[~genes] = _solve(design[:, ~genes], cost.target - design @ sizes, limits[:, ~genes])
    return sizes, best[count:]


def _solve(design: Floats, target: Floats, limits: Floats) -> Floats:
    """Bounded least squares. The solver for lower bounds alone is far quicker, so it goes first."""
    low, high = limits
    floor = np.where(low >= 0, low, 0.0)
    signed = np.flatnonzero(low < 0)
    # A size of either sign is the difference of two that are not negative.
    parts = optimize.nnls(np.hstack([design, -design[:, signed]]), target - design @ floor, maxiter=50 * len(low))[0]
    sizes = floor + parts[: len(low)]
    sizes[signed] -= parts[len(low) :]
    if np.any((sizes < low) | (sizes > high)):
        sizes = np.clip(optimize.lsq_linear(design, target, (low, high), method="bvls").x, low, high)
    return np.asarray(sizes)
