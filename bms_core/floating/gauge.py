"""The filter, with the function names of docs/arithmetic.md."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from ..cell.tables import FAST_NOISE, OCV, OCV_NOISE, R0, R1, RC_RATE, SLOW_NOISE
from ..jit import jit
from ..reference.state import FULL, NO_VOLTAGE, REOPENED, STARTED
from ..samples import Floats
from .table import SOC_MAX, SOC_MIN, FloatCell, clamp, lookup, soc_at

State: TypeAlias = Any

SOC, LAG, ERROR, OFFSET = range(4)
SIGMA_MAX = 1 / 3

_SCALARS = (
    *(
        "sigma",
        "load",
        "branch",
        "branch_doubt",
        "innovation_v",
        "innovation_v2",
        "noise_v2",
        "source_v",
        "r0",
        "counted",
    ),
    *("window_ms", "window_ua_ms", "window_v_ms", "taper_ms", "waited_ms", "travelled", "refused", "wear", "growth"),
)
STATE = np.dtype([("x", "f8", (4,)), ("p", "f8", (4, 4)), *((key, "f8") for key in _SCALARS), ("flags", "i8")])


@jit
def stored(cell: FloatCell, current: float) -> float:
    return current * cell.efficiency if current > 0 else current


@jit
def isolate(s: State, i: int, variance: float) -> None:
    for j in range(4):
        s.p[i, j] = s.p[j, i] = 0.0
    s.p[i, i] = variance


@jit
def fade(s: State, i: int, keep: float) -> None:
    for j in range(4):
        s.p[i, j] *= keep
        s.p[j, i] *= keep


@jit
def spread(s: State, cell: FloatCell, dt_s: float, hours: float, moved: float, lag_keep: float, keep: float) -> None:
    """Section 5."""
    for j in range(4):
        s.p[SOC, j] += hours * s.p[OFFSET, j]
    for j in range(4):
        s.p[j, SOC] += hours * s.p[j, OFFSET]
    s.p[SOC, SOC] += 1000 * dt_s * 2.0**-43 + moved * 2.0**-18
    if s.p[OFFSET, OFFSET] < cell.offset_sigma**2:
        s.p[OFFSET, OFFSET] += 1000 * dt_s * 2.0**-47
    fade(s, LAG, lag_keep)
    if s.p[LAG, LAG] < 2.0**-30:
        isolate(s, LAG, 0.0)
    fade(s, ERROR, keep)
    s.p[ERROR, ERROR] += 1 - keep**2


@jit
def fast_noise(s: State, cell: FloatCell, soc: float, degc: float, rate: float) -> float:
    return float(min(lookup(cell, FAST_NOISE, soc, degc) * (s.load + 1 / 32) + s.r0 * abs(rate) / 4, 2.097152))


@jit
def unknown_branch_v(cell: FloatCell) -> float:
    return min(cell.hysteresis_v, 32 * cell.noise_v)


@jit
def grown_r0(s: State, cell: FloatCell, soc: float, degc: float) -> float:
    return float(min(lookup(cell, R0, soc, degc) * (1 + s.growth), 8.388608))


@jit
def nudge(s: State, change: float) -> None:
    allowed = clamp(change, SOC_MIN - s.x[SOC], max(1 - s.x[SOC], 0.0))
    s.x[SOC] = max(s.x[SOC] + allowed, SOC_MIN)
    s.refused += change - allowed


@jit
def advance(s: State, cell: FloatCell, dt_ms: float, rate: float, voltage_v: float, degc: float) -> float:
    """Section 6. Returns the seconds since the last correction if one is due, and else 0."""
    x, dt_s = s.x, dt_ms / 1000
    moved = clamp(clamp(stored(cell, rate) * (1 + s.wear), -64.0, 64.0) * dt_s / 3600, -1.0, 1.0)
    x[SOC] = clamp(x[SOC] + moved, SOC_MIN, SOC_MAX)
    s.load += (min(abs(rate), 2.0) - s.load) * min(dt_s / 262.144, 1.0)
    s.waited_ms += dt_ms
    due_s = float(s.waited_ms / 1000) if s.waited_ms >= (2700 if voltage_v else 8000) else 0.0
    hours = min(due_s / 3600, 1.0)
    s.refused = 0.0
    nudge(s, x[OFFSET] * hours)
    moved += x[OFFSET] * hours - s.refused
    room = clamp(16 * (1 - x[SOC]), 0.0, 1.0)
    s.branch = clamp(s.branch + 16 * moved, 0.0, room)
    s.branch_doubt = clamp(s.branch_doubt - 16 * abs(moved), 0.0, room)
    s.travelled += abs(moved)
    error_keep = 1 - min(32 * s.load * hours + due_s / 16777.216, 1.0)
    x[ERROR] *= error_keep
    per_s, r1 = lookup(cell, RC_RATE, x[SOC], degc), lookup(cell, R1, x[SOC], degc)
    x[LAG] += (rate - x[LAG]) * -np.expm1(-dt_s * per_s)
    s.r0 = grown_r0(s, cell, x[SOC], degc)
    s.source_v = lookup(cell, OCV, x[SOC], degc) + cell.hysteresis_v * s.branch + r1 * x[LAG] + (s.r0 + r1) * x[OFFSET]
    if due_s:
        spread(s, cell, due_s, hours, s.travelled, np.exp(-due_s * per_s), error_keep)
        s.waited_ms, s.travelled = 0.0, 0.0
    return due_s


@jit
def observe(s: State, cell: FloatCell, degc: float, h: Floats) -> float:
    """Section 6. Fills the sensitivities `h`, and returns the bend."""
    soc = s.x[SOC]
    centre_v, r1 = lookup(cell, OCV, soc, degc), lookup(cell, R1, soc, degc)
    low, high = max(soc - s.sigma - 2.0**-9, SOC_MIN), min(soc + s.sigma + 2.0**-9, SOC_MAX)
    below_v, above_v = lookup(cell, OCV, low, degc), lookup(cell, OCV, high, degc)
    slow_v = cell.noise_v + lookup(cell, OCV_NOISE, soc, degc)
    slow_v += lookup(cell, SLOW_NOISE, soc, degc) * (s.load + 1 / 32) / 2
    slow_v += (cell.hysteresis_v / 2 + 8 * cell.noise_v) * s.branch + unknown_branch_v(cell) / 2 * s.branch_doubt
    h[SOC] = min((above_v - below_v) / (high - low), 134.217728)
    h[LAG] = r1
    h[ERROR] = min(slow_v, 16.777216)
    h[OFFSET] = s.r0 + r1
    return abs((below_v + above_v) / 2 - centre_v)


@jit
def adapt(s: State, cell: FloatCell, dt_s: float, innovation_v: float, explained: float, fast_v: float) -> float:
    """Section 7."""
    weight, change = min(dt_s / 32.768, 0.25), innovation_v - s.innovation_v
    s.innovation_v += weight * change
    s.innovation_v2 += weight * (change**2 - s.innovation_v2)
    floor = fast_v**2 + cell.noise_v**2 / 128
    s.noise_v2 = clamp(s.innovation_v2 - explained, floor, 1024 * (fast_v + cell.noise_v) ** 2)
    return floor


@jit
def reopen(s: State, dt_s: float, slow_v: float, usual: float) -> None:
    """Section 7."""
    bias_v = s.innovation_v + slow_v * s.x[ERROR]
    strength = min(bias_v**2 / 32 / usual - 1, 1.0)
    room = max(1 - s.x[SOC], 0.0) if bias_v > 0 else s.x[SOC] - SOC_MIN
    if strength > 0 and s.p[SOC, SOC] < room**2:
        s.p[SOC, SOC] = min(s.p[SOC, SOC] * (1 + min(dt_s / 4.096, 1.0) * strength), room**2)
        s.flags |= REOPENED


@jit
def follow(s: State, w: Floats, z: float) -> None:
    s.x[LAG] = clamp(s.x[LAG] + w[LAG] * z, -64.0, 64.0)
    s.x[ERROR] = clamp(s.x[ERROR] + w[ERROR] * z, -16.0, 16.0)
    s.x[OFFSET] = clamp(s.x[OFFSET] + w[OFFSET] * z, -0.25, 0.25)


@jit
def correct(s: State, cell: FloatCell, dt_s: float, miss_v: float, h: Floats, bend_v: float, fast_v: float) -> None:
    """Sections 5 and 7. `miss_v` is the measured voltage less the model's."""
    x, u, explained = s.x, np.zeros(4), 0.0
    for i in range(4):
        for j in range(4):
            u[i] += s.p[i, j] * h[j]
        explained += u[i] * h[i]
    innovation_v = clamp(miss_v - h[ERROR] * x[ERROR], -16.777216, 16.777216)
    explained = max(explained, 0.0)
    floor = adapt(s, cell, dt_s, innovation_v, explained, fast_v)
    variance = 128 * s.noise_v2 / min(dt_s, 8.0) + cell.noise_v**2 + 25 * bend_v**2
    sigma_v = np.sqrt(explained + max(variance, explained / 1024))
    z = clamp(innovation_v / sigma_v, -32.0, 32.0)
    for i in range(4):
        for j in range(4):
            s.p[i, j] -= u[i] * u[j] / sigma_v**2
    follow(s, u, z / sigma_v)
    nudge(s, clamp(u[SOC] / sigma_v * z, -0.5, 0.5))
    if s.refused != 0:
        sigma = np.sqrt(s.p[SOC, SOC])
        follow(s, s.p[SOC], clamp(-s.refused / sigma, -32.0, 32.0) / sigma)
    reopen(s, dt_s, h[ERROR], h[ERROR] ** 2 + explained + floor + cell.noise_v**2)


@jit
def start(s: State, cell: FloatCell, guess: float, sigma: float, rate: float, voltage_v: float, degc: float) -> None:
    """Section 8. `guess` is NaN where there is none."""
    draw = clamp(abs(rate) - 0.04, 0.0, 1.0)
    lag, lag_sigma = clamp(rate / 2, -0.5, 0.5), min(0.1 + 3 * draw, 0.5)
    s.load = min(0.125 + 2 * draw, 0.5)
    s.branch_doubt = 1.0 if rate > -0.04 else 0.0
    rested_v = voltage_v - grown_r0(s, cell, 0.5, degc) * rate - lookup(cell, R1, 0.5, degc) * lag
    likely = soc_at(cell, rested_v, degc) if voltage_v else 0.5
    s.r0, r1 = grown_r0(s, cell, likely, degc), lookup(cell, R1, likely, degc)
    s.source_v = voltage_v - s.r0 * rate
    soc = likely if np.isnan(guess) else guess
    if sigma == 0:
        margin_v = r1 * lag_sigma + cell.noise_v + lookup(cell, OCV_NOISE, likely, degc)
        margin_v = 2 * (margin_v + fast_noise(s, cell, likely, degc, rate))
        low = soc_at(cell, s.source_v - r1 * lag - margin_v - unknown_branch_v(cell) * s.branch_doubt, degc)
        high = soc_at(cell, s.source_v - r1 * lag + margin_v, degc) if voltage_v else 1.0
        soc, sigma = clamp(soc, low, high), clamp(high - low, 0.01, SIGMA_MAX)
    s.x[SOC], s.x[LAG], s.sigma = soc, lag, sigma
    s.counted = soc if np.isnan(guess) else guess
    s.x[ERROR] = s.x[OFFSET] = s.branch = s.innovation_v = s.innovation_v2 = s.noise_v2 = 0.0
    s.window_ms = s.window_ua_ms = s.window_v_ms = s.taper_ms = s.waited_ms = s.travelled = 0.0
    s.flags = STARTED if voltage_v else STARTED | NO_VOLTAGE
    for i, doubt in enumerate((sigma, lag_sigma, 1.0, cell.offset_sigma)):
        isolate(s, i, doubt**2)


@jit
def close_window(s: State, cell: FloatCell, degc: float) -> None:
    """Section 9."""
    dt_ms, current_ua, voltage_v = s.window_ms, s.window_ua_ms / s.window_ms, max(s.window_v_ms, 0.0) / s.window_ms
    s.window_ms = s.window_ua_ms = s.window_v_ms = 0.0
    rate, h = clamp(current_ua / cell.capacity_uah, -64.0, 64.0), np.empty(4)
    tapering = voltage_v >= cell.full_v and cell.full_ua / 8 < current_ua <= cell.full_ua
    s.taper_ms = min(s.taper_ms + dt_ms, 20000.0) if tapering else 0.0
    due_s = advance(s, cell, dt_ms, rate, voltage_v, degc)
    s.flags = 0 if due_s else s.flags & REOPENED
    if s.taper_ms == 20000:
        s.x[SOC], s.flags = 1.0, FULL
        isolate(s, SOC, 0.005**2)
    elif voltage_v == 0:
        s.flags = NO_VOLTAGE
    elif due_s:
        bend_v, fast_v = observe(s, cell, degc, h), fast_noise(s, cell, s.x[SOC], degc, rate)
        correct(s, cell, due_s, voltage_v - s.source_v - s.r0 * rate, h, bend_v, fast_v)
    if s.p[SOC, SOC] > SIGMA_MAX**2:
        isolate(s, SOC, SIGMA_MAX**2)
    s.sigma = np.sqrt(s.p[SOC, SOC])
