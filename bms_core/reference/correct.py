"""The correction by the voltage (docs/arithmetic.md, section 7)."""

from ..cell.tables import NOISE_UV
from .filter import P00, Vector, gains, project, row, shrink
from .fixed import ONE, clamp, divide, mul, mulw, scale, wide
from .model import drop, nudge
from .signature import State, Table, jit_inner
from .state import REOPENED
from .table import SOC_MIN, field


@jit_inner
def adapt(state: State, cell: Table, dt_ms: int, innovation: int, explained: int, fast: int) -> int:
    """Match the voltage's variance to the recent innovations, and return its floor."""
    noise_uv = field(cell, NOISE_UV)
    weight = min(dt_ms, 8192) << 15
    change = innovation - state.innovation_uv
    state.innovation_uv += mul(change, weight)
    state.innovation_uv2 += mulw(wide(change, change) - state.innovation_uv2, weight)
    floor = wide(fast, fast) + (wide(noise_uv, noise_uv) >> 7)
    state.noise_uv2 = clamp(state.innovation_uv2 - explained, floor, wide(fast + noise_uv, fast + noise_uv) << 10)
    return floor


@jit_inner
def follow(state: State, w: Vector, z: int) -> None:
    state.lag = clamp(state.lag + mul(w[1], z), -ONE, ONE)
    state.error = clamp(state.error + mul(w[2], z), -(2**28), 2**28)
    state.offset = clamp(state.offset + scale(w[3], z, 24, 2**29), -(2**28), 2**28)


@jit_inner
def correct(
    state: State, cell: Table, dt_ms: int, rate: int, voltage_uv: int, refused: int, h: Vector, bend: int, fast: int
) -> None:
    """Take `refused` from `advance`, and `h`, `bend` and `fast` from `observe`."""
    innovation = clamp(
        voltage_uv - state.source_uv - drop(state.r0_uv, rate) - drop(h[2], state.error), -(2**24), 2**24
    )
    u, explained = project(state, h)
    floor = adapt(state, cell, dt_ms, innovation, explained, fast)
    sensor = wide(field(cell, NOISE_UV), field(cell, NOISE_UV))
    share = divide(1048576000, min(dt_ms, 8000)) << 9
    variance = mulw(state.noise_uv2 << 8, share) + sensor + wide(5 * bend, 5 * bend)
    w, z = shrink(state, u, explained, variance, innovation)
    follow(state, w, z)
    refused += nudge(state, scale(w[0], z, 24, 2**29))
    if refused != 0 and state.covariance[P00] > 0:
        w, z = gains(row(state, 0), state.covariance[P00], -refused)
        follow(state, w, z)
    reopen(state, h, dt_ms, wide(h[2], h[2]) + explained + floor + sensor)


@jit_inner
def reopen(state: State, h: Vector, dt_ms: int, usual: int) -> None:
    """Widen the SOC's doubt while the voltage's bias is far above its usual size."""
    p = state.covariance
    bias = state.innovation_uv + drop(h[2], state.error)
    excess = (wide(bias, bias) >> 5) - usual
    room = max(ONE - state.soc, 0) if bias > 0 else state.soc - SOC_MIN
    if excess > 0 and p[P00] < wide(room, room):
        strength = divide(min(excess, usual), (usual >> 12) + 1)  # Q12
        p[P00] = min(p[P00] + mulw(p[P00], (min(dt_ms, 4096) * strength) << 6), wide(room, room))
        state.flags |= REOPENED
