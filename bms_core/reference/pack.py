"""A string (docs/modules.md, section 8). It has no state, so numpy takes every row at once and nothing is compiled."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..gauge.records import PACK, Records
from .fixed import ONE, mul
from .start import from_ppm

Integers: TypeAlias = NDArray[np.int64]


def charge(capacity_uah: Any, ppm: Any) -> Any:
    """On arrays of 64-bit values, which `mul` and `from_ppm` take when Python calls them."""
    return mul(capacity_uah, np.minimum(from_ppm(ppm.clip(0, 1000000)), ONE))


def share(left: Integers, room: Integers) -> Integers:
    return left * 1000000 // np.where(left == 0, 1, left + room)


def soonest(seconds: Records) -> Records:
    """The least of each row that is not -1, or -1 if all are."""
    known = seconds != -1
    return np.where(known.any(axis=1), seconds.min(axis=1, where=known, initial=2**31 - 1), -1)


def pack(reports: Records) -> tuple[Records, NDArray[np.uint8]]:
    """Take rows of `REPORT` records, with a column for each cell. Return a `PACK` for each, and the cells to bleed."""
    capacity, soc, bound, display = (
        reports[name].astype(np.int64) for name in ("capacity_uah", "soc_ppm", "bound_ppm", "display_ppm")
    )
    held = charge(capacity, soc)
    left, room = held.min(axis=1), charge(capacity, 1000000 - soc).min(axis=1)
    out = np.empty(len(reports), PACK)
    out["weakest"] = held.argmin(axis=1)
    out["soc_ppm"] = share(left, room)
    out["display_ppm"] = share(charge(capacity, display).min(axis=1), charge(capacity, 1000000 - display).min(axis=1))
    out["usable_uah"] = np.minimum(left + room, 2**31 - 1)
    for name in ("to_empty_s", "to_full_s"):
        out[name] = soonest(reports[name])
    for name in ("charge_ua", "discharge_ua", "may_charge", "may_discharge"):
        out[name] = reports[name].min(axis=1)
    out["faults"] = np.bitwise_or.reduce(reports["faults"], axis=1)
    surely = charge(capacity, 1000000 - soc - (bound >> 1)).max(axis=1, keepdims=True)
    ahead = charge(capacity, 1000000 - soc + (bound >> 1) + 5000) < surely
    bleed = ahead & (soc >= 200000) & (out["may_discharge"] != 0)[:, None]
    return out, bleed.astype(np.uint8)
