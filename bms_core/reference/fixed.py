"""Fixed-point numbers (docs/arithmetic.md, section 1), and `sign` from docs/modules.md."""

from .signature import jit_inner

ONE = 2**30


@jit_inner
def divide(a: int, b: int) -> int:
    """The listings' `a / b` for `b > 0`. It truncates towards zero, where `//` floors."""
    return a // b if a >= 0 else -(-a // b)


@jit_inner
def clamp(x: int, low: int, high: int) -> int:
    if x < low:
        return low
    return high if x > high else x


@jit_inner
def sign(negate: bool, x: int) -> int:
    return -x if negate else x


@jit_inner
def wide(a: int, b: int) -> int:
    return a * b


@jit_inner
def mul(a: int, b: int) -> int:
    return (a * b + 2**29) >> 30


@jit_inner
def mulw(p: int, f: int) -> int:
    """`(p * f) >> 30` for `0 <= f <= ONE`. The product has up to 93 bits, so `p` is split at bit 30."""
    return (p >> 30) * f + (((p & (ONE - 1)) * f) >> 30)


@jit_inner
def scale(a: int, b: int, n: int, limit: int) -> int:
    return clamp((a * b + (1 << (n - 1))) >> n, -limit, limit)


@jit_inner
def decay(rate: int, dt_ms: int) -> int:
    """exp(-rate * dt) in Q30, for a Q30 rate per ms. Neither is negative."""
    x = wide(rate, dt_ms)
    if x >= 2**35:
        return 0
    n = 0
    while x > 2**25:
        x = x >> 1
        n = n + 1
    y = ONE - x + mul(mul(x, x), 2**29 - mul(x, 178956971))
    for _ in range(n):
        y = mul(y, y)
    return y


@jit_inner
def root(s: int) -> tuple[int, int, int]:
    """`(n, m, y)` such that s is about m * 4^n / 2^30 and 1/sqrt(s) about y / 2^(29+n), for `0 < s < 2^62`."""
    n = 0
    while s >> (2 * n) > 0:
        n = n + 1
    m = s >> (2 * n - 30) if n >= 15 else s << (30 - 2 * n)
    t = m >> 16
    g = 43757 - ((t * (53826 - ((t * 26842) >> 14))) >> 14)  # Q14
    g = (g * (49152 - ((((g * t) >> 14) * g) >> 14))) >> 15
    y = g << 14  # Q28
    y = 2 * mul(y, 3 * 2**29 - 8 * mul(mul(m, y), y))  # Q29
    return n, m, y


@jit_inner
def square_root(s: int) -> int:
    if s <= 0:
        return 0
    n, m, y = root(s)
    return (mul(m, y) << 1) >> (30 - n)
