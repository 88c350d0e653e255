"""An adaptive neuro-fuzzy inference system: first-order Sugeno rules on a grid of bells, with hybrid learning."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...samples import Floats

_FIRST_STEP = 0.05
_NEAREST = 1e-9
_RIDGE = 1e-5
"""Keeps a rule that few examples fire near the plain linear fit."""


@dataclass(frozen=True, eq=False)
class Network:
    """Inputs are scaled to run from 0 to 1 over the training data, and held there beyond it.

    `bells` has an array for each input, with a column for each membership function: its centre, and the logarithms
    of its half-width and steepness. `consequents` has a row for each rule: a weight for each input, and a constant.
    `errors` is the RMS training error at each epoch.
    """

    low: Floats
    span: Floats
    bells: tuple[Floats, ...]
    consequents: Floats
    errors: Floats

    def __call__(self, inputs: Floats) -> Floats:
        """The output for each row of inputs."""
        x = np.clip((inputs - self.low) / self.span, 0, 1)
        return np.asarray((strengths(self.bells, x) * (_with_one(x) @ self.consequents.T)).sum(axis=1))


def learn(inputs: Floats, targets: Floats, counts: Sequence[int], epochs: int) -> Network:
    """Train a network with so many bells on each input, and keep its best epoch.

    In each epoch, least squares sets the consequents, and then the bells take a step down the error's gradient.
    """
    low, span = inputs.min(axis=0), np.maximum(np.ptp(inputs, axis=0), _NEAREST)
    x = (inputs - low) / span
    bells = tuple(_first_bells(column, count) for column, count in zip(x.T, counts, strict=True))
    step, errors, tried = _FIRST_STEP, [], []
    for _ in range(epochs):
        fired = strengths(bells, x)
        consequents = _least_squares(fired, x, targets)
        errors.append(np.sqrt(np.mean(((fired * (_with_one(x) @ consequents.T)).sum(axis=1) - targets) ** 2)))
        tried.append((bells, consequents))
        step *= _pace(errors)
        # A bell's centre moves in units of its width, so that narrow bells on a plateau are not thrown off it.
        units = [np.vstack([np.exp(bell[1]), np.ones_like(bell[1:])]) for bell in bells]
        slopes = [unit * slope for unit, slope in zip(units, gradient(bells, consequents, x, targets), strict=True)]
        length = np.sqrt(sum(np.sum(slope**2) for slope in slopes)) + 1e-300
        bells = tuple(b - step * unit * slope / length for b, unit, slope in zip(bells, units, slopes, strict=True))
    return Network(low, span, *tried[int(np.argmin(errors))], np.array(errors))


def strengths(bells: Sequence[Floats], x: Floats) -> Floats:
    """Layers 1 to 3: each rule's firing strength, the product of its memberships, as a share of them all."""
    grades = [_membership(bell, column) for bell, column in zip(bells, x.T, strict=True)]
    shares = [grade / grade.sum(axis=1, keepdims=True) for grade in grades]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(x), -1), shares)


def gradient(bells: Sequence[Floats], consequents: Floats, x: Floats, targets: Floats) -> list[Floats]:
    """The slope of half the summed squared error along each parameter of each bell."""
    fired, answers = strengths(bells, x), _with_one(x) @ consequents.T
    output = (fired * answers).sum(axis=1)
    by_rule = (output - targets)[:, None] * fired * (answers - output[:, None])
    on_grid = by_rule.reshape(len(x), *(bell.shape[1] for bell in bells))
    slopes = []
    for axis, (bell, column) in enumerate(zip(bells, x.T, strict=True), 1):
        by_log_grade = on_grid.sum(axis=tuple(other for other in range(1, on_grid.ndim) if other != axis))
        away = column[:, None] - bell[0]
        away = np.where(np.abs(away) < _NEAREST, _NEAREST, away)
        pull = by_log_grade * 2 * np.exp(bell[2]) * (1 - _membership(bell, column))
        slopes.append(np.array([pull / away, pull, pull * (bell[1] - np.log(np.abs(away)))]).sum(axis=1))
    return slopes


def _membership(bell: Floats, x: Floats) -> Floats:
    """The generalised bell, 1 / (1 + |(x - c) / a|^(2b))."""
    centre, log_width, log_steepness = bell
    log_distance = np.log(np.maximum(np.abs(x[:, None] - centre), _NEAREST)) - log_width
    return np.asarray(1 / (1 + np.exp(np.minimum(2 * np.exp(log_steepness) * log_distance, 200))))


def _first_bells(x: Floats, count: int) -> Floats:
    """Bells that cross at about half height. They lie mostly where the examples do, such as on an OCV's plateau."""
    even = np.linspace(0, 1, count)
    centres = 0.9 * np.quantile(x, even) + 0.1 * even
    widths = np.gradient(centres) / 2 if count > 1 else np.ones(1)
    return np.array([centres, np.log(widths), np.full(count, np.log(2.0))])


def _least_squares(fired: Floats, x: Floats, targets: Floats) -> Floats:
    terms = _with_one(x)
    plain = np.linalg.lstsq(terms, targets)[0]
    design = (fired[:, :, None] * terms[:, None, :]).reshape(len(x), -1)
    normal = design.T @ design + _RIDGE * len(x) * np.eye(design.shape[1])
    return np.asarray(plain + np.linalg.solve(normal, design.T @ (targets - terms @ plain)).reshape(-1, len(plain)))


def _pace(errors: Sequence[float]) -> float:
    """Lengthen the step after four falls in a row, and shorten it after two swings up and down."""
    falls = (np.diff(errors[-5:]) < 0).tolist()
    return 1.1 if falls == [True] * 4 else 0.9 if falls == [False, True] * 2 else 1.0


def _with_one(x: Floats) -> Floats:
    return np.column_stack([x, np.ones(len(x))])
