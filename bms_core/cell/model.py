"""The cell's voltage equation on whole arrays, for a known SOC."""

from __future__ import annotations

from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..samples import Floats

BRANCH_RATE = 16.0
"""The OCV nears its charge or its discharge branch by a factor of e for each 1/16 of the capacity that is moved."""
BRANCH_SLACK = 1 / 256
"""It does not follow a reversal by less than this share of the capacity, such as a burst of regeneration."""


def locate(knots: Floats, x: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Return the knots on each side of x, and the share of the upper one. Beyond the ends, the end holds."""
    position = np.interp(x, knots, np.arange(len(knots)))
    below = np.minimum(position.astype(np.intp), max(len(knots) - 2, 0))
    return below, np.minimum(below + 1, len(knots) - 1), position - below


def corners(soc_knots: Floats, degc_knots: Floats, soc: Floats, degc: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return, for each point, its four neighbours in a flattened table and their bilinear weights."""
    left, right, f = locate(soc_knots, soc)
    cold, warm, g = locate(degc_knots, degc)
    cold, warm = cold * len(soc_knots), warm * len(soc_knots)
    index = np.stack([cold + left, cold + right, warm + left, warm + right], axis=-1)
    weight = np.stack([(1 - g) * (1 - f), (1 - g) * f, g * (1 - f), g * f], axis=-1)
    return index, weight


def lookup(table: ArrayLike, at: tuple[NDArray[np.intp], Floats]) -> Floats:
    """Interpolate a table at the points that `corners` located."""
    index, weight = at
    return np.asarray((np.ravel(table)[index] * weight).sum(axis=-1))


def recur(keep: Floats, add: Floats) -> Floats:
    """Solve y[k] = keep[k] * y[k - 1] + add[k] from y[-1] = 0, for each column of `add`."""
    from scipy.linalg import solve_banded

    band = np.stack([np.ones_like(keep), np.append(-keep[1:], 0.0)])
    return np.asarray(solve_banded((1, 0), band, add, check_finite=False))


def lag(values: Floats, dt_s: Floats, tau_s: Floats | float) -> Floats:
    """A first-order lag from zero, exact for values that hold over their intervals."""
    keep = np.exp(-dt_s / tau_s)
    return recur(keep, (1 - keep) * values)


def charge_branch(soc: Floats) -> Floats:
    """How far the OCV has crossed to its charge branch, from 0 to 1. The two branches meet at full."""
    dragged = accumulate(soc.tolist(), lambda last, now: min(max(last, now - BRANCH_SLACK), now))
    moves = BRANCH_RATE * np.diff(np.fromiter(dragged, np.float64), prepend=soc[0])
    room = np.clip(BRANCH_RATE * (1 - soc), 0, 1)
    steps = zip((moves > 0).tolist(), np.exp(-np.abs(moves)).tolist(), room.tolist(), strict=True)
    shares = accumulate(steps, lambda share, step: min(step[0] + (share - step[0]) * step[1], step[2]), initial=0.0)
    return np.fromiter(shares, np.float64)[1:]
