"""The cell's model (docs/arithmetic.md, section 6)."""

from ..cell.tables import FAST_NOISE, HYSTERESIS_UV, NOISE_UV, OCV_NOISE, R1, RC_RATE, SLOW_NOISE
from .count import stored
from .filter import Vector, spread
from .fixed import ONE, clamp, decay, divide, mul, scale
from .signature import Place, State, Table, jit_inner
from .table import SOC_MAX, SOC_MIN, field, locate_soc, lookup, lookup_r0, ocv

CORRECTION_MS = 2700
NO_VOLTAGE_MS = 8000


@jit_inner
def drop(ohm_uv: int, rate: int) -> int:
    """uV, for a Q24 rate."""
    return mul(ohm_uv << 6, rate)


@jit_inner
def under_load(state: State, ohm_uv: int) -> int:
    return mul(ohm_uv << 1, state.load + 2**24)


@jit_inner
def fast_noise(state: State, cell: Table, at: Place, temperature: Place, rate: int, r0: int) -> int:
    return min(under_load(state, lookup(cell, at, temperature, FAST_NOISE)) + (drop(r0, abs(rate)) >> 2), 2**21)


@jit_inner
def unknown_branch_uv(cell: Table) -> int:
    return min(field(cell, HYSTERESIS_UV), 32 * field(cell, NOISE_UV))


@jit_inner
def slow_noise(state: State, cell: Table, at: Place, temperature: Place) -> int:
    hysteresis_uv, noise_uv = field(cell, HYSTERESIS_UV), field(cell, NOISE_UV)
    return min(
        noise_uv
        + lookup(cell, at, temperature, OCV_NOISE)
        + (under_load(state, lookup(cell, at, temperature, SLOW_NOISE)) >> 1)
        + drop((hysteresis_uv >> 1) + 8 * noise_uv, state.branch)
        + drop(unknown_branch_uv(cell) >> 1, state.branch_doubt),
        2**24,
    )


@jit_inner
def worn(state: State, rate: int) -> int:
    """The rate, against the learned capacity."""
    return scale(rate, 2**28 + state.wear, 28, ONE)


@jit_inner
def nudge(state: State, change: int) -> int:
    """Move the SOC, and return what was refused. Only counted charge may lift it above full, or further above it."""
    allowed = clamp(change, SOC_MIN - state.soc, max(ONE - state.soc, 0))
    state.soc += allowed
    return change - allowed


@jit_inner
def advance(state: State, cell: Table, temperature: Place, dt_ms: int, rate: int, voltage_uv: int) -> tuple[int, int]:
    """Move the states over a window.

    If a correction is due, return the time since the last one and the part of the offset's drift that the SOC's range
    refused. Otherwise both are 0.
    """
    moved = scale(mul(worn(state, stored(cell, rate)), 625499948), dt_ms, 15, ONE)
    state.soc = clamp(state.soc + moved, SOC_MIN, SOC_MAX)
    state.load += mul((min(abs(rate), 2**25) << 5) - state.load, min(dt_ms, 2**18) << 12)
    state.waited_ms += dt_ms
    due = state.waited_ms >= (CORRECTION_MS if voltage_uv != 0 else NO_VOLTAGE_MS)
    if due:
        hours = mul(min(state.waited_ms, 3600000) << 8, 1250999896)  # Q30
        drift = mul(state.offset, hours)
        refused = nudge(state, drift)
        moved += drift - refused
        error_keep = ONE - (min(mul(state.load, hours) + min(state.waited_ms, 2**24), 2**24) << 6)
        state.error = mul(state.error, error_keep)
    room = clamp((ONE - state.soc) >> 2, 0, 2**24)
    state.branch = clamp(state.branch + (moved >> 2), 0, room)
    state.branch_doubt = clamp(state.branch_doubt - (abs(moved) >> 2), 0, room)
    state.travelled += abs(moved)
    at = locate_soc(cell, state.soc)
    rc_rate = lookup(cell, at, temperature, RC_RATE)
    state.lag += mul(min(rate, ONE - 1) - state.lag, ONE - decay(rc_rate, dt_ms))
    r0, r1 = lookup_r0(state, cell, at, temperature), lookup(cell, at, temperature, R1)
    state.r0_uv = r0
    state.source_uv = (
        ocv(cell, temperature, state.soc)
        + drop(field(cell, HYSTERESIS_UV), state.branch)
        + drop(r1, state.lag)
        + drop(r0 + r1, state.offset >> 6)
    )
    if not due:
        return 0, 0
    due_ms = state.waited_ms
    spread(state, cell, due_ms, hours, state.travelled, decay(rc_rate, due_ms), error_keep)
    state.waited_ms = state.travelled = 0
    return due_ms, refused


@jit_inner
def observe(state: State, cell: Table, temperature: Place, rate: int) -> tuple[Vector, int, int]:
    """Linearise the model at `soc`. Return `H`, `bend` and `fast`, all in uV."""
    at = locate_soc(cell, state.soc)
    centre = ocv(cell, temperature, state.soc)
    r0, r1 = state.r0_uv, lookup(cell, at, temperature, R1)
    low = max(state.soc - state.sigma - 2**21, SOC_MIN)
    high = min(state.soc + state.sigma + 2**21, SOC_MAX)
    below, above = ocv(cell, temperature, low), ocv(cell, temperature, high)
    slope = scale(max(above - below, 0), divide(2**31, (high - low + 2**13) >> 14), 15, 2**27)
    slow = slow_noise(state, cell, at, temperature)
    bend = abs(((below + above) >> 1) - centre)
    return (slope, r1, slow, r0 + r1), bend, fast_noise(state, cell, at, temperature, rate, r0)
