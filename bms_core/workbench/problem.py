"""What every estimator is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..cell.keys import SOC_RANGE_PCT
from ..cell.schema import Cell
from ..errors import InputError
from ..samples import Floats, Samples
from .space import StateSpace, first_state, state_space


@dataclass(frozen=True, eq=False)
class Problem:
    """A log to estimate the SOC of. `soc0` alone is a guess that may be far off; `soc0_bound` is three sigma."""

    cell: Cell
    samples: Samples
    soc0: float | None = None
    soc0_bound: float | None = None

    def __post_init__(self) -> None:
        if self.soc0 is not None and not SOC_RANGE_PCT[0] / 100 <= self.soc0 <= SOC_RANGE_PCT[1] / 100:
            raise InputError(f"soc0 is {self.soc0:g}. Give a fraction between -0.05 and 1.05.")
        if self.soc0_bound is not None and self.soc0 is None:
            raise InputError("A bound on the starting SOC needs that SOC. Give both.")
        if self.soc0_bound is not None and not 0 <= self.soc0_bound <= 1:
            raise InputError(f"soc0_bound is {self.soc0_bound:g}. Give a fraction between 0 and 1.")

    @cached_property
    def space(self) -> StateSpace:
        """The cell's model under this log's current and temperature."""
        return state_space(self.cell, self.samples)

    def start(self, *, search: bool = False) -> tuple[Floats, Floats]:
        """A new copy of the state before the first sample, and of its covariance.

        Without `soc0`, the SOC is the one that explains the first voltage. With `search`, a guess that has no bound
        moves to the likeliest SOC too: a filter that takes one tangent far from the truth can lock in there.
        """
        return first_state(self.space, self.soc0, self.soc0_bound, search)

    def counted_soc(self) -> Floats:
        """The starting SOC plus the charge counted since."""
        return np.asarray(self.start()[0][0] + np.cumsum(self.space.moved))


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimator's answer to each sample. SOCs are fractions, and the bound is three standard deviations."""

    soc: Floats
    soc_bound: Floats
    model_voltage_v: Floats | None = None
    """What the model expected, before the sample's own voltage corrected it."""
    capacity_ah: Floats | None = None


Estimator: TypeAlias = Callable[[Problem], Estimate]
