"""Give each sample of a log its SOC, from the start, the finished charges and the charge counted between them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from ..cell.keys import SOC_RANGE_PCT
from ..errors import InputError
from ..samples import Floats, Samples

Starts: TypeAlias = float | Sequence[float | None] | None
"""The SOC at which all the logs start, or a list with that of each. None leaves it to the log."""

_CHARGING_C = 0.005
_TAPERED_C = 0.11
_TAPERED_SHARE = 0.6
"""The current must have fallen to this share of what it was when the voltage was first held."""
_HELD_S = 60.0
"""A charger holds its voltage for minutes. A spike, or the last sample before a pause, is over sooner than this."""
_HELD_SHARE = 0.03
"""It also holds it for at least this share of the time that it charges gently."""
_HELD_VOLTAGE = 0.005
_LOWER_TOP = 0.015
"""A charge that is held this share below the cell's top voltage does not fill it."""
_DISCHARGED = 0.01
"""Two charges with less than this share of the capacity drawn between them are one charge with a pause."""


def held_top_v(log: Samples, capacity_ah: float) -> float:
    """The highest voltage that lasted at a gentle current. Regeneration and a charger's hunting overshoot it."""
    gentle = log.current_a <= _TAPERED_C * capacity_ah
    order = np.argsort(-log.voltage_v[gentle])
    seconds = np.cumsum(np.minimum(log.dt_s[gentle][order], _HELD_S))
    charging_s = log.dt_s[gentle & (log.current_a > _CHARGING_C * capacity_ah)].sum()
    lasting = seconds > max(_HELD_S, _HELD_SHARE * charging_s)
    return float(log.voltage_v[gentle][order][np.argmax(lasting)]) if gentle.any() else 0.0


def taper_ends(log: Samples, capacity_ah: float, top_v: float = 0.0) -> list[int]:
    """Return each sample at which a current has tapered off at the top voltage: the log's own, or else `top_v`."""
    rate, own_top_v = log.current_a / capacity_ah, held_top_v(log, capacity_ah)
    if own_top_v < (1 - _LOWER_TOP) * top_v:
        return []
    ends = []
    for first, stop in np.flatnonzero(np.diff(rate > _CHARGING_C, prepend=False, append=False)).reshape(-1, 2):
        held = first + np.flatnonzero(log.voltage_v[first:stop] >= own_top_v * (1 - _HELD_VOLTAGE))
        if len(held) < 3 or log.time_s[held[-1]] - log.time_s[held[0]] < _HELD_S:
            continue
        # The very last sample may be a mean over the moment when the charger stopped.
        last_rate = rate[held[-2:]].max()
        falling = last_rate <= _TAPERED_SHARE * np.percentile(rate[held], 95)
        if falling and rate[held[-1]] <= _TAPERED_C and last_rate <= 2 * _TAPERED_C:
            ends.append(int(held[-1]))
    return ends


def finished_charges(log: Samples, capacity_ah: float, top_v: float = 0.0) -> list[int]:
    """Return the sample at which each charge that tapered off is over. It goes on through pauses and a float."""
    moved, ends = log.charge_ah() / capacity_ah, list[int]()
    for tapered in taper_ends(log, capacity_ah, top_v):
        if not ends or tapered > ends[-1]:
            drawn = np.maximum.accumulate(moved[tapered:]) - moved[tapered:] > _DISCHARGED
            charging = log.current_a[tapered:][: np.argmax(drawn) if drawn.any() else None] > _CHARGING_C * capacity_ah
            stretch = moved[tapered:][: len(charging)]
            ends.append(tapered + int(np.argmax(np.where(charging, stretch, -np.inf))))
    return ends


def known_soc(
    log: Samples, capacity_ah: float, soc0: float | None = None, efficiency: float = 1.0, top_v: float = 0.0
) -> Floats:
    """Return each sample's SOC. A log starts full, unless `soc0`, a finished charge or its counter says otherwise."""
    steps = np.diff(log.charge_ah(), prepend=0.0) / capacity_ah
    moved = np.cumsum(np.where(steps > 0, efficiency * steps, steps))
    ends = finished_charges(log, capacity_ah, top_v)
    if soc0 is None and ends:
        soc0 = 1.0 if _starts_as_full(log, capacity_ah, moved, ends[0]) else 1 - moved[ends[0]]
    elif soc0 is None:
        # A counter that starts well below zero tells of a discharge from full that the log leaves out.
        before = 0.0 if log.net_capacity_ah is None else log.net_capacity_ah[0] / capacity_ah
        soc0 = 1 + before if -1.1 - moved.min() < before < -0.05 else 1.0
    soc = soc0 + moved
    for end in ends:
        soc[end:] += 1 - soc[end]
    return np.asarray(soc)


def starts_of(soc0: Starts, count: int) -> list[float | None]:
    """One start for each of `count` logs, from one for all of them or from a list."""
    starts = list(soc0) if isinstance(soc0, Iterable) else [soc0] * count
    if len(starts) != count:
        raise InputError(f"soc0 has {len(starts)} values for {count} logs. Give one for all, or one for each.")
    for start in starts:
        if start is not None and not SOC_RANGE_PCT[0] <= 100 * start <= SOC_RANGE_PCT[1]:
            raise InputError(f"soc0 is {start:g}. Give a fraction between -0.05 and 1.05.")
    return starts


def _starts_as_full(log: Samples, capacity_ah: float, moved: Floats, end: int) -> bool:
    """Whether the log starts at the voltage at which the cell rests after its charge.

    The count back from that charge would then only add the counter's drift, and whatever went into gas.
    """
    resting = np.abs(log.current_a) <= _CHARGING_C * capacity_ah
    rested = np.flatnonzero(resting[end:] & (np.minimum.accumulate(moved[end:]) > moved[end] - _DISCHARGED))
    if not len(rested) or not resting[:2].any() or moved[end] > 0.25:
        return False
    return bool(log.voltage_v[0] >= (1 - _HELD_VOLTAGE) * log.voltage_v[end + rested[-1]])
