"""A value with its uncertainty. Every interval in this package is meant to hold the truth nine times in ten."""

from __future__ import annotations

import math
from dataclasses import dataclass

from scipy.special import stdtrit

from ..samples import Floats

NO_CALIBRATION = "there is no calibration"

NORMAL_REACH = 1.645
"""Half of a 90 % interval, in standard deviations that are known exactly."""


@dataclass(frozen=True)
class Estimate:
    """A value and its 90 % interval."""

    value: float
    low: float
    high: float

    @property
    def bound(self) -> float:
        """Half the interval's width."""
        return (self.high - self.low) / 2

    def times(self, factor: float) -> Estimate:
        return Estimate(self.value * factor, self.low * factor, self.high * factor)


def reach(freedom: float) -> float:
    """Half of a 90 % interval, in standard deviations that were themselves estimated (Student's t)."""
    return float(stdtrit(freedom, 0.95))


def likeness(errors: Floats, most: float) -> float:
    """How far each error repeats the one before, from 0 to `most`. Errors that do so are worth fewer points."""
    return min(max(float(errors[1:] @ errors[:-1]) / max(float(errors @ errors), 1e-300), 0.0), most)


def within(value: float, bound: float) -> Estimate:
    return Estimate(float(value), float(value - bound), float(value + bound))


def within_factor(value: float, log_bound: float) -> Estimate:
    """For a positive value whose logarithm is known to within `log_bound`."""
    return Estimate(float(value), float(value * math.exp(-log_bound)), float(value * math.exp(log_bound)))


def short(value: float) -> float:
    """Six digits, which is enough for a file that people read."""
    return float(f"{value:.6g}")
