"""The kernel's three structs as numpy records (docs/arithmetic.md, section 3), and what an engine is."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..cell.tables import Words

Records: TypeAlias = NDArray[Any]

SAMPLE = np.dtype([(name, "<i4") for name in ("dt_ms", "current_ua", "voltage_uv", "temperature_mdegc")])
READING = np.dtype([(name, "<i4") for name in ("soc_ppm", "bound_ppm", "counted_ppm", "model_uv", "flags")])

_WIDE = ("charge_nc", "window_nc", "window_uv_ms", "innovation_uv2", "noise_uv2")
_NARROW = (
    *("soc", "lag", "error", "offset", "sigma", "load", "branch", "branch_doubt"),
    *("innovation_uv", "source_uv", "r0_uv", "start_ppm", "window_ms", "taper_ms", "flags", "phase"),
)
STATE = np.dtype([("covariance", "<i8", (10,)), *((n, "<i8") for n in _WIDE), *((n, "<i4") for n in _NARROW)])


class Flag(enum.IntFlag):
    """The bits of a reading's flags."""

    SATURATED = 1
    FULL = 2
    REOPENED = 4
    SOC_LIMIT = 8
    NO_CELL = 16
    GAP = 1 << 24
    """Set by a live run and not by the kernel: samples were lost just before this one."""
    CLIPPED = 1 << 25
    """Likewise: the plan asked for a charge, which a sink cannot give."""


@dataclass(frozen=True)
class Guess:
    """The arguments of `bms_guess`."""

    soc_ppm: int
    bound_ppm: int = 0


class Engine(Protocol):
    """One gauge, on one implementation. It keeps its state from call to call."""

    def run(self, samples: Records, states: Records | None = None) -> Records:
        """Step through `SAMPLE` records and return a `READING` for each, which only `float` leaves unrounded.

        An engine that can show its `STATE` after each sample writes it into `states`. Others leave that alone.
        """
        ...


EngineFactory: TypeAlias = Callable[[Words, Guess | None], Engine]
