"""The covariance (docs/arithmetic.md, section 5)."""

from typing import TypeAlias

from ..cell.tables import OFFSET_SIGMA
from .fixed import ONE, clamp, mul, mulw, root, scale, square_root, wide
from .signature import State, Table, jit_inner
from .state import SATURATED
from .table import field

Vector: TypeAlias = tuple[int, int, int, int]
"""A value for each filter state. A tuple stays off the heap."""

SIGMA_MAX = 357913941

P00, P01, P02, P03, P11, P12, P13, P22, P23, P33 = range(10)
ENTRY = ((P00, P01, P02, P03), (P01, P11, P12, P13), (P02, P12, P22, P23), (P03, P13, P23, P33))
"""`ENTRY[i][j]` is where `covariance` keeps Pij."""


@jit_inner
def isolate(state: State, i: int, sigma: int) -> None:
    for j in range(4):
        state.covariance[ENTRY[i][j]] = wide(sigma, sigma) if j == i else 0


@jit_inner
def fade(state: State, i: int, keep: int) -> None:
    p = state.covariance
    for j in range(4):
        p[ENTRY[i][j]] = mulw(p[ENTRY[i][j]], keep)
    p[ENTRY[i][i]] = mulw(p[ENTRY[i][i]], keep)


@jit_inner
def spread(state: State, cell: Table, dt_ms: int, hours: int, moved: int, lag_keep: int, error_keep: int) -> None:
    """Carry the covariance over an interval."""
    p = state.covariance
    p[P00] += mulw(p[P03], hours)
    p[P02] += mulw(p[P23], hours)
    p[P03] += mulw(p[P33], hours)
    p[P00] += mulw(p[P03], hours) + wide(dt_ms, 2**17) + wide(moved, 2**12)
    if p[P33] < wide(field(cell, OFFSET_SIGMA), field(cell, OFFSET_SIGMA)):
        p[P33] += wide(dt_ms, 2**13)
    if p[P11] != 0:
        p[P01] += mulw(p[P13], hours)
        fade(state, 1, lag_keep)
        if p[P11] < 2**30:
            isolate(state, 1, 0)
    p[P22] -= 2**60
    fade(state, 2, error_keep)
    p[P22] += 2**60


@jit_inner
def row(state: State, i: int) -> Vector:
    p = state.covariance
    return p[ENTRY[i][0]], p[ENTRY[i][1]], p[ENTRY[i][2]], p[ENTRY[i][3]]


@jit_inner
def dot(p: Vector, h: Vector) -> int:
    return mulw(p[0], h[0]) + mulw(p[1], h[1]) + mulw(p[2], h[2]) + mulw(p[3], h[3])


@jit_inner
def project(state: State, h: Vector) -> tuple[Vector, int]:
    """`u`, and the variance in uV^2 that the states' doubt explains."""
    u = dot(row(state, 0), h), dot(row(state, 1), h), dot(row(state, 2), h), dot(row(state, 3), h)
    return u, max(dot(u, h), 0)


@jit_inner
def gain(u: int, n: int, y: int) -> int:
    return 2 * mul(clamp(u >> n, -(ONE - 1), ONE - 1), y)


@jit_inner
def gains(u: Vector, variance: int, change: int) -> tuple[Vector, int]:
    """How far each state moves for one standard deviation (Q30), and how many of those `change` is (Q24)."""
    n, _, y = root(variance)
    w = gain(u[0], n, y), gain(u[1], n, y), gain(u[2], n, y), gain(u[3], n, y)
    return w, scale(change, y, n + 5, 2**29)


@jit_inner
def shrink(state: State, u: Vector, explained: int, variance: int, innovation: int) -> tuple[Vector, int]:
    """The measurement update of the covariance."""
    p = state.covariance
    w, z = gains(u, explained + max(variance, explained >> 10), innovation)
    too_far = False
    for i in range(4):
        too_far |= wide(w[i], w[i]) > p[ENTRY[i][i]]
    if too_far:
        p[P01] = p[P02] = p[P03] = p[P12] = p[P13] = p[P23] = 0
        w = 0, 0, 0, 0
        state.flags |= SATURATED
    for i in range(4):
        for j in range(i, 4):
            p[ENTRY[i][j]] -= wide(w[i], w[j])
    return w, z


@jit_inner
def settle(state: State) -> None:
    if state.covariance[P00] < 0 or state.covariance[P00] > wide(SIGMA_MAX, SIGMA_MAX):
        isolate(state, 0, SIGMA_MAX)
    state.sigma = square_root(state.covariance[P00])
