"""A step (docs/arithmetic.md, section 9), and `init` from section 3."""

from typing import Any

import numpy as np

from ..cell.tables import FULL_UA, FULL_UV
from ..gauge.records import STATE, Records
from ..jit import jit
from .correct import correct
from .count import c_rate, count, counted_ppm, counter_saturated
from .filter import isolate, settle
from .fixed import ONE, clamp, divide, mul, wide
from .model import advance, drop, observe
from .signature import Place, State, Table
from .start import start
from .state import EMPTY, FULL, NO_CELL, READY, RUNNING, SATURATED, SOC_LIMIT
from .table import SOC_MAX, SOC_MIN, check, field, locate_temperature


def init(cell: Table) -> Records:
    """A new state, as an array of one record."""
    state = np.zeros(1, STATE)
    if check(cell, len(cell)) == 0:
        state["phase"] = READY
    return state


@jit
def step(state: State, cell: Table, sample: Any) -> tuple[int, int, int, int, int]:
    """Take a `SAMPLE` record, and return the fields of its `READING`."""
    if state.phase == EMPTY:
        return 0, 1000000, 0, 0, NO_CELL
    dt_ms = clamp(sample.dt_ms, 0, 2000000000)
    voltage_uv = clamp(sample.voltage_uv, 0, 2**27)
    temperature_mdegc = clamp(sample.temperature_mdegc, -128000, 128000)
    temperature = locate_temperature(cell, temperature_mdegc)
    rate = c_rate(cell, sample.current_ua)
    if state.phase != RUNNING:
        start(state, cell, temperature, rate, voltage_uv)
    else:
        count(state, cell, dt_ms, sample.current_ua, voltage_uv)
        if state.window_ms >= 900:
            close_window(state, cell, temperature)

    flags = state.flags
    clamped = dt_ms != sample.dt_ms or voltage_uv != sample.voltage_uv or temperature_mdegc != sample.temperature_mdegc
    if clamped or abs(rate) == ONE or counter_saturated(state, cell):
        flags |= SATURATED
    if state.soc in (SOC_MIN, SOC_MAX):
        flags |= SOC_LIMIT
    model_uv = state.source_uv + drop(state.r0_uv, rate)
    return mul(state.soc, 1000000), mul(state.sigma, 3000000), counted_ppm(state, cell), model_uv, flags


@jit
def close_window(state: State, cell: Table, temperature: Place) -> None:
    dt_ms = state.window_ms
    current_ua = divide(state.window_nc, dt_ms)
    voltage_uv = divide(state.window_uv_ms, dt_ms)
    state.window_ms = state.window_nc = state.window_uv_ms = state.flags = 0
    rate = c_rate(cell, current_ua)
    refused = advance(state, cell, temperature, dt_ms, rate)
    h, bend, fast = observe(state, cell, temperature, rate)
    if voltage_uv >= field(cell, FULL_UV) and field(cell, FULL_UA) >> 3 < current_ua <= field(cell, FULL_UA):
        state.taper_ms = min(state.taper_ms + dt_ms, 20000)
    else:
        state.taper_ms = 0
    if state.taper_ms == 20000:
        state.soc = ONE
        isolate(state, 0, wide(5368709, 5368709))
        state.flags |= FULL
    else:
        correct(state, cell, dt_ms, rate, voltage_uv, refused, h, bend, fast)
    settle(state)
