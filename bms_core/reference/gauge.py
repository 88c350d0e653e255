"""A step (docs/arithmetic.md, section 9), and `init` from section 3."""

from ..cell.tables import FULL_UA, FULL_UV
from .correct import correct
from .count import c_rate, count, counted_ppm, counter_saturated
from .filter import isolate, settle
from .fixed import ONE, clamp, divide, mul
from .model import advance, drop, observe
from .signature import Place, Sample, State, Table, jit_inner
from .start import start
from .state import EMPTY, FULL, NO_CELL, NO_VOLTAGE, READY, REOPENED, RUNNING, SATURATED, SOC_LIMIT, STARTED
from .table import SOC_MAX, SOC_MIN, check, field, locate_temperature


def init(state: State, cell: Table) -> None:
    """Take a state that is all zeros."""
    if check(cell, len(cell)) == 0:
        state["phase"] = READY


@jit_inner
def limit(sample: Sample) -> Sample:
    dt_ms, current_ua, voltage_uv, mdegc = sample
    return clamp(dt_ms, 0, 2000000000), current_ua, clamp(voltage_uv, 0, 2**27), clamp(mdegc, -128000, 128000)


@jit_inner
def step(state: State, cell: Table, sample: Sample) -> tuple[int, int, int, int, int]:
    """Return the fields of a `READING`."""
    if state.phase == EMPTY:
        return 0, 1000000, 0, 0, NO_CELL
    dt_ms, current_ua, voltage_uv, temperature_mdegc = limit(sample)
    temperature = locate_temperature(cell, temperature_mdegc)
    rate = c_rate(cell, current_ua)
    if state.phase != RUNNING:
        start(state, cell, temperature, rate, voltage_uv)
    else:
        count(state, cell, dt_ms, current_ua, voltage_uv)
        if state.window_ms >= 900:
            close_window(state, cell, temperature)

    flags = state.flags & ~STARTED
    limited = dt_ms != sample[0] or voltage_uv != sample[2] or temperature_mdegc != sample[3]
    if limited or abs(rate) == ONE or counter_saturated(state, cell):
        flags |= SATURATED
    if state.soc == SOC_MIN or state.soc == SOC_MAX:
        flags |= SOC_LIMIT
    model_uv = state.source_uv + drop(state.r0_uv, rate)
    return mul(state.soc, 1000000), mul(state.sigma, 3000000), counted_ppm(state, cell), model_uv, flags


@jit_inner
def close_window(state: State, cell: Table, temperature: Place) -> None:
    dt_ms = state.window_ms
    current_ua = divide(state.window_nc, dt_ms)
    voltage_uv = divide(state.window_uv_ms, dt_ms)  # The -1 of a missing voltage gives 0.
    state.window_ms = state.window_nc = state.window_uv_ms = 0
    rate = c_rate(cell, current_ua)
    full_ua = field(cell, FULL_UA)
    if voltage_uv >= field(cell, FULL_UV) and full_ua >> 3 < current_ua <= full_ua:
        state.taper_ms = min(state.taper_ms + dt_ms, 20000)
    else:
        state.taper_ms = 0
    due_ms, refused = advance(state, cell, temperature, dt_ms, rate, voltage_uv)
    state.flags = state.flags & REOPENED if due_ms == 0 else 0
    if state.taper_ms == 20000:
        state.soc = ONE
        isolate(state, 0, 5368709)
        settle(state)
        state.flags = FULL
    elif voltage_uv == 0:
        settle(state)
        state.flags = NO_VOLTAGE
    elif due_ms != 0:
        h, bend, fast = observe(state, cell, temperature, rate)
        correct(state, cell, due_ms, rate, voltage_uv, refused, h, bend, fast)
        settle(state)
