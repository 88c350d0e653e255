"""What a fit returns."""

from dataclasses import dataclass

from ..cell.schema import Cell
from ..samples import Floats


@dataclass(frozen=True, eq=False)
class LogFit:
    """How the fitted model does on one log. Errors are averages over time, where the SOC lies within the tables."""

    name: str
    soc: Floats
    residual_v: Floats
    rms_v: float
    mean_abs_v: float
    left_out_rms_v: float
    """The RMS error of a fit in which this log had a tenth of its weight."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted cell, its error on each log, and the ranges that the logs did not cover, in words."""

    cell: Cell
    logs: tuple[LogFit, ...]
    gaps: tuple[str, ...]
    next_test: str = ""
    """The one further test that would help most, in words."""
