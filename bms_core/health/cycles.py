"""Each cycle's capacity: found in a cycler's log, or given as a table, and told apart from cycles cut short."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..samples import Floats, Samples

Mask: TypeAlias = NDArray[np.bool_]

_LEAST_SWING = 0.05
"""Charge must turn back by this share of its range to end a half cycle, so that regeneration does not."""
_IDLE_SHARE = 0.01
_SAME_CUT_OFF = 0.02
_SAME_TOP = 0.005
_RESTED_TOP = 0.03
_SAME_TAPER = 2.0
_FEW_CYCLES = 3
_KNEE_SHARE, _KNEE_STEEPNESS = 0.03, 2.0
_NEIGHBOURS = 5
_LEAST_DIP = 0.02


@dataclass(frozen=True, init=False, eq=False)
class Fade:
    """A cell's capacity, cycle by cycle. `complete` is False for cycles that are known to have been cut short."""

    cycle: Floats
    capacity_ah: Floats
    complete: Mask
    name: str

    def __init__(
        self, cycle: ArrayLike, capacity_ah: ArrayLike, complete: ArrayLike = True, *, name: str = "capacities"
    ) -> None:
        cycle, capacity_ah = np.asarray(cycle, np.float64), np.asarray(capacity_ah, np.float64)
        if cycle.ndim != 1 or cycle.shape != capacity_ah.shape or np.shape(complete) not in ((), cycle.shape):
            raise InputError(f"{name}: there are {cycle.size} cycles and {capacity_ah.size} capacities. Give pairs.")
        bad = np.flatnonzero(~((cycle >= 0) & (cycle < 1e9) & (capacity_ah >= 0) & (capacity_ah < 1e9)))
        if bad.size:
            raise InputError(f"{name}: cycle {cycle[bad[0]]:g} has {capacity_ah[bad[0]]:g} Ah. Mend or remove it.")
        if (back := np.flatnonzero(np.diff(cycle) <= 0)).size:
            raise InputError(
                f"{name}: cycle {cycle[back[0] + 1]:g} follows cycle {cycle[back[0]]:g}. "
                "Give one cell, with one row for each cycle, in order."
            )
        object.__setattr__(self, "cycle", cycle)
        object.__setattr__(self, "capacity_ah", capacity_ah)
        object.__setattr__(self, "complete", np.broadcast_to(np.asarray(complete, bool), cycle.shape))
        object.__setattr__(self, "name", name)

    def only(self, rows: Mask) -> Fade:
        return Fade(self.cycle[rows], self.capacity_ah[rows], self.complete[rows], name=self.name)

    def sound(self) -> Mask:
        """The complete cycles, less those that stand out from their neighbours as a cycle cut short does."""
        sound = self.complete & (self.capacity_ah > 0)
        if np.count_nonzero(sound) > 2 * _NEIGHBOURS:
            cycle, ah = self.cycle[sound], self.capacity_ah[sound]
            usual = _local_lines(cycle, ah)
            limit = np.maximum(_LEAST_DIP * usual, 6 * np.median(np.abs(ah - usual)))
            # A rest gives some capacity back, so only a far larger rise, such as two cycles in one row, is a fault.
            sound[sound] = (usual - ah < limit) & (ah - usual < 5 * limit)
        return sound


@dataclass(frozen=True)
class Discharge:
    """Samples `first` to `last` of a log drew `capacity_ah`. A complete one ran from full to the cut-off."""

    first: int
    last: int
    capacity_ah: float
    complete: bool


def running_median(values: Floats) -> Floats:
    """The median of eleven neighbours, or of as many as there are near the ends."""
    padded = np.pad(values, _NEIGHBOURS, constant_values=np.nan)
    return np.asarray(np.nanmedian(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1))


def _local_lines(x: Floats, y: Floats) -> Floats:
    """Each value as a Theil-Sen line through eleven neighbours gives it. A median would lag a steep fade's end."""
    size = 2 * _NEIGHBOURS + 1
    window = np.clip(np.arange(len(x)) - _NEIGHBOURS, 0, len(x) - size)
    xs, ys = sliding_window_view(x, size)[window], sliding_window_view(y, size)[window]
    one, other = np.triu_indices(size, 1)
    slope = np.median((ys[:, one] - ys[:, other]) / (xs[:, one] - xs[:, other]), axis=1, keepdims=True)
    return np.asarray(np.median(ys - slope * (xs - x[:, None]), axis=1))


def cycle_capacities(logs: Sequence[Samples], until: float | None = None) -> Fade:
    """Number the discharges in a cell's logs from 1, in the order given, and stop after cycle `until`."""
    found = [discharge for own in find_discharges(logs, until) for discharge in own]
    name = logs[0].name + (f" and {len(logs) - 1} more" if logs[1:] else "")
    if not found:
        raise InputError(f"{name}: there is no discharge in it. Give a log of whole cycles, with discharge negative.")
    capacities, complete = [each.capacity_ah for each in found], [each.complete for each in found]
    return Fade(np.arange(len(found)) + 1, capacities, complete, name=name)


def find_discharges(logs: Sequence[Samples], most: float | None = None) -> list[list[Discharge]]:
    """Each log's discharges, up to `most` in all. One is complete if it starts and ends as the others do."""
    spans = [(index, *span) for index, log in enumerate(logs) for span in _falls(log.charge_ah())]
    spans = spans if most is None else spans[: max(int(most), 0)]
    found: list[list[Discharge]] = [[] for _ in logs]
    if not spans:
        return found
    charges_ah = [log.charge_ah() for log in logs]
    ends = np.array([_ends(logs[index], before, first, last) for index, before, first, last in spans])
    top_v, taper_a, start_v, end_v = ends.T
    charged = taper_a > 0
    # Of two middle values take the fuller one, so that one cycle cut short in two does not set the rule.
    complete = end_v <= np.quantile(end_v, 0.5, method="lower") * (1 + _SAME_CUT_OFF)
    usual_top_v = np.quantile(top_v[charged] if charged.any() else start_v, 0.5, method="higher")
    complete &= np.where(charged, top_v / (1 - _SAME_TOP), start_v / (1 - _RESTED_TOP)) >= usual_top_v
    if charged.any():
        complete &= taper_a <= _SAME_TAPER * np.quantile(taper_a[charged], 0.5, method="lower")
    for (index, _, first, last), whole in zip(spans, complete, strict=True):
        drawn_ah = charges_ah[index][first] - charges_ah[index][first : last + 1]
        if len(spans) < _FEW_CYCLES:
            whole = whole and _has_knee(drawn_ah, logs[index].voltage_v[first : last + 1])
        found[index].append(Discharge(first, last, float(drawn_ah[-1]), bool(whole)))
    return found


def _falls(charge_ah: Floats) -> list[tuple[int, int, int]]:
    """For each large fall of the charge: where the one before it ended, and where it starts and ends."""
    least_ah = _LEAST_SWING * np.ptp(charge_ah)
    moving = np.flatnonzero(steps := np.diff(charge_ah))
    turns = moving[np.flatnonzero(np.diff(steps[moving] > 0))] + 1
    falls, before, top, bottom, falling = [], 0, 0, 0, False
    for at in [*turns.tolist(), len(charge_ah) - 1]:
        if not falling and charge_ah[at] >= charge_ah[top]:
            top = at
        elif charge_ah[at] < (charge_ah[bottom] if falling else charge_ah[top] - least_ah):
            bottom, falling = at, True
        elif falling and charge_ah[at] > charge_ah[bottom] + least_ah:
            falls.append((before, top, bottom))
            before, top, falling = bottom, at, False
    return [*falls, (before, top, bottom)] if falling else falls


def _ends(log: Samples, before: int, first: int, last: int) -> tuple[float, float, float, float]:
    """The voltage and current at which the charge before a discharge ended, and the discharge's own two voltages."""
    idle_a = _IDLE_SHARE * -log.current_a[first : last + 1].min()
    charging = before + np.flatnonzero(log.current_a[before : first + 1] > idle_a)
    top_v, taper_a = (log.voltage_v[charging].max(), log.current_a[charging[-1]]) if charging.size else (0.0, 0.0)
    return top_v, taper_a, log.voltage_v[first], log.voltage_v[first : last + 1].min()


def _has_knee(drawn_ah: Floats, voltage_v: Floats) -> bool:
    """With no other cycles to compare, a discharge is whole if its voltage was falling away when it ended."""
    end_v = voltage_v.min()
    near_end_v = voltage_v[drawn_ah <= (1 - _KNEE_SHARE) * drawn_ah[-1]].min()
    return bool(near_end_v - end_v > _KNEE_STEEPNESS * _KNEE_SHARE * (voltage_v[0] - end_v))
