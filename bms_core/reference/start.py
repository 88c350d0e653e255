"""The start (docs/arithmetic.md, section 8)."""

from ..cell.tables import NOISE_UV, OCV_NOISE, OFFSET_SIGMA, R1
from .filter import SIGMA_MAX, isolate
from .fixed import ONE, clamp, divide, mul
from .model import drop, fast_noise, unknown_branch_uv
from .signature import Place, State, Table, jit_inner
from .state import EMPTY, GUESSED, NO_VOLTAGE, READY, RUNNING, STARTED
from .table import SOC_MAX, SOC_MIN, field, locate_soc, lookup, lookup_r0, soc_at

DRAW = 671089  # 0.04C in Q24


@jit_inner
def from_ppm(ppm: int) -> int:
    return mul(ppm << 10, 1125899907)


def guess(state: State, soc_ppm: int, bound_ppm: int) -> None:
    """A `bound_ppm` of zero or less means that the guess may be far off. It runs once, so it is not compiled."""
    if state["phase"] == EMPTY:
        return
    state["start_ppm"] = start_ppm = clamp(int(soc_ppm), -50000, 1050000)
    state["soc"] = clamp(from_ppm(start_ppm), SOC_MIN, SOC_MAX)
    state["sigma"] = divide(from_ppm(clamp(int(bound_ppm), 0, 1000000)), 3)
    state["phase"] = GUESSED


@jit_inner
def rested(state: State, cell: Table, at: Place, temperature: Place, rate: int, voltage_uv: int) -> int:
    r0, r1 = lookup_r0(state, cell, at, temperature), lookup(cell, at, temperature, R1)
    return voltage_uv - drop(r0, rate) - drop(r1, state.lag)


@jit_inner
def start(state: State, cell: Table, temperature: Place, rate: int, voltage_uv: int) -> None:
    """Work out which SOCs the first voltage allows, and move a loose guess into that range."""
    draw = clamp(abs(rate) - DRAW, 0, 2**24)
    state.load = min(2**21 + 2 * draw, 2**23) << 5
    state.lag = clamp(rate >> 1, -(2**23), 2**23)
    lag_sigma = min(1677722 + 3 * draw, 2**23)
    likely = 2**29
    if voltage_uv != 0:
        likely = soc_at(cell, temperature, rested(state, cell, locate_soc(cell, likely), temperature, rate, voltage_uv))
    at = locate_soc(cell, likely)
    state.r0_uv = lookup_r0(state, cell, at, temperature)
    margin = 2 * (
        drop(lookup(cell, at, temperature, R1), lag_sigma)
        + field(cell, NOISE_UV)
        + lookup(cell, at, temperature, OCV_NOISE)
        + fast_noise(state, cell, at, temperature, rate, state.r0_uv)
    )
    state.branch_doubt = 2**24 if rate > -DRAW else 0
    rested_uv = rested(state, cell, at, temperature, rate, voltage_uv)
    low = soc_at(cell, temperature, rested_uv - margin - drop(unknown_branch_uv(cell), state.branch_doubt))
    high = soc_at(cell, temperature, rested_uv + margin) if voltage_uv != 0 else ONE
    if state.phase == READY:
        state.soc = likely
        state.sigma = 0
    if state.sigma == 0:
        state.soc = clamp(state.soc, low, high)
        state.sigma = clamp(high - low, 10737418, SIGMA_MAX)
    if state.phase == READY:
        state.start_ppm = mul(state.soc, 1000000)
    isolate(state, 0, state.sigma)
    isolate(state, 1, lag_sigma << 6)
    isolate(state, 2, ONE)
    isolate(state, 3, field(cell, OFFSET_SIGMA))
    state.source_uv = voltage_uv - drop(state.r0_uv, rate)
    state.charge_nc = state.window_nc = state.window_uv_ms = state.window_ms = 0
    state.innovation_uv = state.innovation_uv2 = state.noise_uv2 = 0
    state.error = state.offset = state.branch = state.taper_ms = state.waited_ms = state.travelled = 0
    state.flags = STARTED if voltage_uv != 0 else STARTED | NO_VOLTAGE
    state.phase = RUNNING
