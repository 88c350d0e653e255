"""The cell's voltage equation on whole arrays, for a known SOC."""

from __future__ import annotations

from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..samples import Floats

BRANCH_RATE = 16.0
"""The OCV crosses from its discharge branch to its charge branch within 1/16 of the capacity."""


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
    moves = BRANCH_RATE * np.diff(soc, prepend=soc[0])
    room = np.clip(BRANCH_RATE * (1 - soc), 0, 1)
    shares = accumulate(
        zip(moves.tolist(), room.tolist(), strict=True),
        lambda share, step: min(max(share + step[0], 0.0), step[1]),
        initial=0.0,
    )
    return np.fromiter(shares, np.float64)[1:]
