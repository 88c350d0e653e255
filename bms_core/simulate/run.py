"""Put loads on a cell or a group, one stretch after another, and keep what happened."""

from __future__ import annotations

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..cell.keys import SOC_RANGE_PCT
from ..cell.schema import Cell
from ..errors import InputError
from ..samples import ROOM_DEGC, Floats, Samples
from .circuit import CURRENT, SOC, Bounds, circuits, solve
from .group import Branch, rating

Mask: TypeAlias = NDArray[np.bool_]
Cells: TypeAlias = Cell | Sequence[Branch]
Progress: TypeAlias = Callable[[float], None]

MOST_SAMPLES = 10_000_000
STRETCH = 4096
UNBOUNDED = Bounds()


@dataclass(frozen=True, eq=False)
class Simulation:
    """A log and the truth behind it. The branches' arrays have a row for each sample and a column for each cell.

    `limited` marks the samples whose load was cut back, and `ended` says why there are no more. A run is `tripped`
    if it had to stop before its load did.
    """

    samples: Samples
    true_soc: Floats
    branch_current_a: Floats
    branch_soc: Floats
    limited: Mask
    ended: str
    tripped: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some samples, for an end condition to look at. `drawn_ah` is the net charge taken since the run began."""

    current_a: Floats
    voltage_v: Floats
    soc: Floats
    drawn_ah: Floats
    limited: Mask


class End(enum.Enum):
    """Why a load ended."""

    DONE = "the load ended"
    MET = "its end condition was met"
    EMPTY = "a cell reached -5 % of SOC, where its model ends"
    OVERFULL = "a cell reached 105 % of SOC, where its model ends"


class Pack:
    """A cell or a group that keeps its state from load to load. A bare cell starts full."""

    def __init__(self, cells: Cells) -> None:
        branches = [Branch(cells)] if isinstance(cells, Cell) else cells
        self.rating = rating(branches)
        self.count = 0
        self.drawn_ah = 0.0
        self._circuits = circuits(branches)
        self._weights = self._circuits.capacity_as / self._circuits.capacity_as.sum()
        self._state = np.zeros((len(branches), CURRENT + 1))
        self._state[:, SOC] = [branch.soc0 for branch in branches]
        self._kept: list[Floats] = []

    @property
    def soc(self) -> float:
        """The charge in all the cells, over their capacity."""
        return float(self._state[:, SOC] @ self._weights)

    def apply(
        self,
        dt_s: ArrayLike,
        load: ArrayLike,
        degc: ArrayLike,
        *,
        is_power: bool = False,
        bounds: Bounds = UNBOUNDED,
        until: Callable[[Stretch], Mask] | None = None,
        progress: Progress | None = None,
    ) -> End:
        """Hold each load, in amperes or watts, for its interval. The first sample that `until` marks is the last."""
        columns = np.array(np.broadcast_arrays(np.atleast_1d(dt_s), load, degc), dtype=np.float64)
        if not np.isfinite(columns).all():
            raise InputError("A time, a load or a temperature is not a number. Give numbers only.")
        for first in range(0, columns.shape[1], STRETCH):
            end = self._stretch(columns[:, first : first + STRETCH].copy(), is_power, bounds, until)
            if end != End.DONE:
                return end
            if progress:
                progress(min((first + STRETCH) / columns.shape[1], 1.0))
        return End.DONE

    def _stretch(self, columns: Floats, is_power: bool, bounds: Bounds, until: Callable[[Stretch], Mask] | None) -> End:
        dt_s, load, degc = columns
        states = np.zeros((len(load), *self._state.shape))
        voltage_v, limited = np.zeros(len(load)), np.zeros(len(load), np.bool_)
        kept = solve(self._circuits, self._state, dt_s, load, degc, is_power, bounds, states, voltage_v, limited)
        branch_a, branch_soc = states[..., CURRENT], states[..., SOC]
        end = (
            End.DONE
            if kept == len(load)
            else End.OVERFULL
            if 100 * branch_soc[kept].max() > SOC_RANGE_PCT[1]
            else End.EMPTY
        )
        current_a = np.where(limited | is_power, branch_a.sum(axis=1), load)
        drawn_ah = self.drawn_ah - np.cumsum(current_a * dt_s) / 3600
        if until:
            met = until(Stretch(current_a, voltage_v, branch_soc @ self._weights, drawn_ah, limited))[:kept]
            if met.any():
                kept, end = int(met.argmax()) + 1, End.MET
        if kept:
            self._state, self.drawn_ah, self.count = states[kept - 1], float(drawn_ah[kept - 1]), self.count + kept
            values = (dt_s, current_a, voltage_v, degc, limited, *branch_a.T, *branch_soc.T)
            self._kept.append(np.array([column[:kept] for column in values]))
        return end

    def result(self, ended: str, time_s: Floats | None = None) -> Simulation:
        """All that has happened. Without time stamps, the intervals are added up from zero."""
        table = np.concatenate(self._kept, axis=1)
        (dt_s, current_a, voltage_v, degc, limited), (branch_a, branch_soc) = table[:5], np.hsplit(table[5:].T, 2)
        stamps = np.round(np.cumsum(dt_s, dtype=np.longdouble), 6) if time_s is None else time_s[: self.count]
        samples = Samples(stamps, current_a, voltage_v, degc, name=f"simulated {self.rating.name}")
        return Simulation(samples, branch_soc @ self._weights, branch_a, branch_soc, limited > 0, ended)


def simulate(
    cells: Cells,
    time_s: ArrayLike,
    load: ArrayLike,
    temperature_degc: ArrayLike = ROOM_DEGC,
    *,
    is_power: bool = False,
    progress: Progress | None = None,
) -> Simulation:
    """Put a current, or a power, on a full cell or on up to four `Branch`es in parallel. Positive charges.

    Each value holds for the interval that ends at its time stamp. The cell's limits do not apply, but the run stops
    before an SOC leaves -5 to 105 %.
    """
    given = Samples(time_s, load, np.zeros(np.size(time_s)), temperature_degc, name="the load")
    pack = Pack(cells)
    end = pack.apply(given.dt_s, given.current_a, given.temperature_degc, is_power=is_power, progress=progress)
    if not pack.count:
        raise InputError(f"the load starts at {given.current_a[0]:g}, which no cell can carry. Check its unit.")
    return replace(pack.result(end.value, given.time_s), tripped=end != End.DONE)
