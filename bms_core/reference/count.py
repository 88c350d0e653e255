"""Counting charge (docs/arithmetic.md, section 4)."""

from ..cell.tables import CHARGE_LOSS, COUNT_GAIN, COUNT_SHIFT, RATE_GAIN, RATE_SHIFT
from .fixed import ONE, clamp, mul, mulw, scale, wide
from .signature import State, Table, jit_inner
from .table import field, word

CHARGE_MAX_NC = 2**62
COUNTED_MAX_PPM = 2**31 - 1


@jit_inner
def c_rate(cell: Table, current_ua: int) -> int:
    """Q24, within 64C."""
    return scale(current_ua, field(cell, RATE_GAIN), word(cell, RATE_SHIFT), ONE)


@jit_inner
def stored(cell: Table, current: int) -> int:
    return current - mul(current, field(cell, CHARGE_LOSS)) if current > 0 else current


@jit_inner
def count(state: State, cell: Table, dt_ms: int, current_ua: int, voltage_uv: int) -> None:
    state.charge_nc = clamp(state.charge_nc + wide(stored(cell, current_ua), dt_ms), -CHARGE_MAX_NC, CHARGE_MAX_NC)
    state.window_nc += wide(current_ua, dt_ms)
    if voltage_uv > 0 and state.window_uv_ms >= 0:
        state.window_uv_ms += wide(voltage_uv, dt_ms)
    else:
        state.window_uv_ms = -1
    state.window_ms += dt_ms


@jit_inner
def counted_ppm(state: State, cell: Table) -> int:
    shift = word(cell, COUNT_SHIFT)
    moved = (mulw(state.charge_nc, field(cell, COUNT_GAIN)) + (1 << (shift - 1))) >> shift
    return clamp(state.start_ppm + moved, -COUNTED_MAX_PPM, COUNTED_MAX_PPM)


@jit_inner
def counter_saturated(state: State, cell: Table) -> bool:
    return abs(state.charge_nc) == CHARGE_MAX_NC or abs(counted_ppm(state, cell)) == COUNTED_MAX_PPM
