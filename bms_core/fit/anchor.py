"""Give each sample of a log its SOC, from the start, the finished charges and the charge counted between them."""

from __future__ import annotations

import numpy as np

from ..samples import Floats, Samples

_CHARGING_C = 0.005
_TAPERED_C = 0.11
_SHORTEST_CHARGE_S = 120.0
_HELD_VOLTAGE = 0.005


def finished_charges(log: Samples, capacity_ah: float) -> list[int]:
    """Return the last sample of each charge whose current tapered off at the log's top voltage."""
    rate = log.current_a / capacity_ah
    edges = np.flatnonzero(np.diff(rate > _CHARGING_C, prepend=False, append=False))
    # A drive cycle's regeneration overshoots the charge voltage, so only gentle charging sets the top.
    top_v = np.max(log.voltage_v[rate <= _TAPERED_C], initial=0.0)
    ends = []
    for first, stop in edges.reshape(-1, 2):
        last = int(stop) - 1
        held = first + np.flatnonzero(log.voltage_v[first:stop] >= top_v * (1 - _HELD_VOLTAGE))
        if (
            log.time_s[last] - log.time_s[first] >= _SHORTEST_CHARGE_S
            and last in held[-1:]
            and rate[last] <= min(_TAPERED_C, 0.6 * np.percentile(rate[held], 95))
        ):
            ends.append(last)
    return ends


def known_soc(log: Samples, capacity_ah: float, soc0: float | None = None, efficiency: float = 1.0) -> Floats:
    """Return each sample's SOC. A log starts full, unless `soc0`, a finished charge or its counter says otherwise."""
    steps = np.diff(log.charge_ah(), prepend=0.0) / capacity_ah
    moved = np.cumsum(np.where(steps > 0, efficiency * steps, steps))
    ends = finished_charges(log, capacity_ah)
    if soc0 is None:
        # A counter that starts well below zero tells of a discharge from full that the log leaves out.
        before = 0.0 if log.net_capacity_ah is None else log.net_capacity_ah[0] / capacity_ah
        soc0 = 1 - moved[ends[0]] if ends else 1 + before if -1.1 - moved.min() < before < -0.05 else 1.0
    soc = soc0 + moved
    for end in ends:
        soc[end:] += 1 - soc[end]
    return np.asarray(soc)
