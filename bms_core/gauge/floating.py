"""The `float` engine: the equations of docs/arithmetic.md in float64, with true exp and sqrt and no rounding.

It reads the same tables as the kernel. Voltages are in volts, currents are C-rates and times are in seconds.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..cell import tables
from ..cell.tables import FAST_NOISE, OCV, OCV_NOISE, R0, R1, RC_RATE, SLOW_NOISE, Words
from ..jit import jit
from ..samples import Floats
from .records import READING, Flag, Guess, Records

State: TypeAlias = Any

SOC, LAG, ERROR, OFFSET = range(4)
SOC_MIN, SOC_MAX, SIGMA_MAX = -0.05, 1.05, 1 / 3
SATURATED, FULL, REOPENED, SOC_LIMIT = (int(f) for f in (Flag.SATURATED, Flag.FULL, Flag.REOPENED, Flag.SOC_LIMIT))

_SCALARS = (
    *("sigma", "load", "branch", "branch_doubt", "innovation_v", "innovation_v2", "noise_v2", "source_v", "r0"),
    *("counted", "window_ms", "window_ua_ms", "window_v_ms", "taper_s", "refused"),
)
_STATE = np.dtype([("x", "f8", (4,)), ("p", "f8", (4, 4)), *((key, "f8") for key in _SCALARS), ("flags", "i8")])
_READING = np.dtype([(key, "i4" if key == "flags" else "f8") for key in READING.names or ()])


class FloatCell(NamedTuple):
    """A cell's words, decoded."""

    soc: Floats
    degc: Floats
    points: Floats
    capacity_uah: float
    efficiency: float
    hysteresis_v: float
    noise_v: float
    offset_sigma: float
    full_v: float
    full_ua: float


def decode(words: Words) -> FloatCell:
    """Section 2."""
    value = words.astype(np.float64)

    def field(at: int) -> float:
        return float(value[at] + 2**16 * value[at + 1])

    socs, temperatures = int(words[tables.SOC_COUNT]), int(words[tables.TEMPERATURE_COUNT])
    soc, degc, points = np.split(value[tables.KNOTS : -2 * temperatures], [socs, socs + temperatures])
    points = points.reshape(temperatures, socs, tables.COLUMNS)
    points[..., [OCV, OCV_NOISE]] *= 2 ** value[tables.OCV_SHIFT] / 1e6
    points[..., [R0, R1, SLOW_NOISE, FAST_NOISE]] *= 2 ** value[tables.OHM_SHIFT] / 1e6
    points[..., OCV] += field(tables.OCV_BASE_UV) / 1e6
    points[..., RC_RATE] *= 1000 / 2**26
    return FloatCell(
        soc=soc / 2**15 - 0.25,
        degc=(degc - 2**14) / 125,
        points=points,
        capacity_uah=field(tables.CAPACITY_UAH),
        efficiency=1 - field(tables.CHARGE_LOSS) / 2**30,
        hysteresis_v=field(tables.HYSTERESIS_UV) / 1e6,
        noise_v=field(tables.NOISE_UV) / 1e6,
        offset_sigma=field(tables.OFFSET_SIGMA) / 2**30,
        full_v=field(tables.FULL_UV) / 1e6,
        full_ua=field(tables.FULL_UA),
    )


class FloatEngine:
    """Shows what fixed point costs in accuracy. It has no state to compare bit for bit."""

    def __init__(self, words: Words, guess: Guess | None) -> None:
        self._cell = decode(words)
        self._state = np.zeros(1, _STATE)
        self._guess = (np.nan, 0.0) if guess is None else (guess.soc_ppm / 1e6, guess.bound_ppm / 3e6)
        self._started = False

    def run(self, samples: Records, states: Records | None = None) -> Records:
        readings = np.empty(len(samples), _READING)
        _run(self._state, self._cell, self._started, *self._guess, samples, readings)
        self._started |= len(samples) > 0
        return readings


@jit
def clamp(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@jit
def locate(knots: Floats, x: float) -> tuple[int, float]:
    i = min(max(int(np.searchsorted(knots, x, "right")) - 1, 0), len(knots) - 2)
    return i, clamp((x - knots[i]) / (knots[i + 1] - knots[i]), 0.0, 1.0)


@jit
def lookup(cell: FloatCell, column: int, soc: float, degc: float) -> float:
    (i, f), (j, g), at = locate(cell.soc, soc), locate(cell.degc, degc), cell.points
    colder = (1 - f) * at[j, i, column] + f * at[j, i + 1, column]
    warmer = (1 - f) * at[j + 1, i, column] + f * at[j + 1, i + 1, column]
    return float((1 - g) * colder + g * warmer)


@jit
def soc_at(cell: FloatCell, voltage_v: float, degc: float) -> float:
    below_v = 0.0
    for k in range(len(cell.soc)):
        above_v = lookup(cell, OCV, cell.soc[k], degc)
        if above_v >= voltage_v:
            if k == 0:
                return SOC_MIN
            share = (voltage_v - below_v) / (above_v - below_v)
            return clamp(cell.soc[k - 1] + share * (cell.soc[k] - cell.soc[k - 1]), SOC_MIN, 1.0)
        below_v = above_v
    return 1.0


@jit
def stored(cell: FloatCell, current: float) -> float:
    return current * cell.efficiency if current > 0 else current


@jit
def isolate(s: State, i: int, variance: float) -> None:
    s.p[i, :] = 0.0
    s.p[:, i] = 0.0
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
    s.p[SOC, SOC] += 1000 * dt_s * 2.0**-43 + abs(moved) * 2.0**-18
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
def nudge(s: State, change: float) -> float:
    """Add `within_range(change)` to the SOC, and return it."""
    allowed = clamp(change, SOC_MIN - s.x[SOC], max(1 - s.x[SOC], 0.0))
    s.x[SOC] = max(s.x[SOC] + allowed, SOC_MIN)
    s.refused += change - allowed
    return allowed


@jit
def advance(s: State, cell: FloatCell, dt_s: float, rate: float, degc: float) -> None:
    """Section 6."""
    x, hours = s.x, min(dt_s / 3600, 1.0)
    moved = clamp(stored(cell, rate) * dt_s / 3600, -1.0, 1.0)
    x[SOC] = clamp(x[SOC] + moved, SOC_MIN, SOC_MAX)
    moved += nudge(s, x[OFFSET] * hours)
    room = clamp(16 * (1 - x[SOC]), 0.0, 1.0)
    s.branch = clamp(s.branch + 16 * moved, 0.0, room)
    s.branch_doubt = clamp(s.branch_doubt - 16 * abs(moved), 0.0, room)
    lag_keep = np.exp(-dt_s * lookup(cell, RC_RATE, x[SOC], degc))
    x[LAG] = lag_keep * x[LAG] + (1 - lag_keep) * rate
    s.load += (min(abs(rate), 2.0) - s.load) * min(dt_s / 262.144, 1.0)
    error_keep = 1 - min(32 * s.load * hours + dt_s / 16777.216, 1.0)
    x[ERROR] *= error_keep
    spread(s, cell, dt_s, hours, moved, lag_keep, error_keep)


@jit
def observe(s: State, cell: FloatCell, degc: float, h: Floats) -> float:
    """Section 6. Fills the sensitivities `h`, and returns the bend."""
    soc = s.x[SOC]
    centre_v, r1 = lookup(cell, OCV, soc, degc), lookup(cell, R1, soc, degc)
    s.r0 = lookup(cell, R0, soc, degc)
    s.source_v = centre_v + cell.hysteresis_v * s.branch + r1 * s.x[LAG] + (s.r0 + r1) * s.x[OFFSET]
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
    x, u = s.x, (s.p * h).sum(axis=1)
    innovation_v = clamp(miss_v - h[ERROR] * x[ERROR], -16.777216, 16.777216)
    explained = max((u * h).sum(), 0.0)
    floor = adapt(s, cell, dt_s, innovation_v, explained, fast_v)
    variance = 128 * s.noise_v2 / clamp(dt_s, 0.9, 8.0) + cell.noise_v**2 + 64 * bend_v**2
    sigma_v = np.sqrt(explained + max(variance, explained / 1024))
    w, z = u / sigma_v, clamp(innovation_v / sigma_v, -32.0, 32.0)
    s.p[:] -= np.outer(w, w)
    nudge(s, clamp(w[SOC] * z, -0.5, 0.5))
    follow(s, w, z)
    if s.refused != 0:
        sigma = np.sqrt(s.p[SOC, SOC])
        follow(s, s.p[SOC] / sigma, clamp(-s.refused / sigma, -32.0, 32.0))
    reopen(s, dt_s, h[ERROR], h[ERROR] ** 2 + explained + floor + cell.noise_v**2)


@jit
def start(s: State, cell: FloatCell, guess: float, sigma: float, rate: float, voltage_v: float, degc: float) -> None:
    """Section 8. `guess` is NaN where there is none."""
    draw = clamp(abs(rate) - 0.04, 0.0, 1.0)
    lag, lag_sigma = clamp(rate / 2, -0.5, 0.5), min(0.1 + 3 * draw, 0.5)
    s.load = min(0.125 + 2 * draw, 0.5)
    s.branch_doubt = 1.0 if rate > -0.04 else 0.0
    likely = soc_at(cell, voltage_v - lookup(cell, R0, 0.5, degc) * rate - lookup(cell, R1, 0.5, degc) * lag, degc)
    s.r0, r1 = lookup(cell, R0, likely, degc), lookup(cell, R1, likely, degc)
    s.source_v = voltage_v - s.r0 * rate
    soc = likely if np.isnan(guess) else guess
    if sigma == 0:
        margin_v = r1 * lag_sigma + cell.noise_v + lookup(cell, OCV_NOISE, likely, degc)
        margin_v = 2 * (margin_v + fast_noise(s, cell, likely, degc, rate))
        low = soc_at(cell, s.source_v - r1 * lag - margin_v - unknown_branch_v(cell) * s.branch_doubt, degc)
        high = soc_at(cell, s.source_v - r1 * lag + margin_v, degc)
        soc, sigma = clamp(soc, low, high), clamp(high - low, 0.01, SIGMA_MAX)
    s.x[SOC], s.x[LAG], s.sigma = soc, lag, sigma
    s.counted = soc if np.isnan(guess) else guess
    for i, doubt in enumerate((sigma, lag_sigma, 1.0, cell.offset_sigma)):
        isolate(s, i, doubt**2)


@jit
def close_window(s: State, cell: FloatCell, degc: float) -> None:
    """Section 9."""
    dt_s, current_ua, voltage_v = s.window_ms / 1000, s.window_ua_ms / s.window_ms, s.window_v_ms / s.window_ms
    s.window_ms, s.window_ua_ms, s.window_v_ms, s.refused, s.flags = 0.0, 0.0, 0.0, 0.0, 0
    rate, h = clamp(current_ua / cell.capacity_uah, -64.0, 64.0), np.empty(4)
    advance(s, cell, dt_s, rate, degc)
    bend_v = observe(s, cell, degc, h)
    tapering = voltage_v >= cell.full_v and cell.full_ua / 8 < current_ua <= cell.full_ua
    s.taper_s = s.taper_s + dt_s if tapering else 0.0
    if s.taper_s > 19.9995:
        s.x[SOC] = 1.0
        isolate(s, SOC, 0.005**2)
        s.flags |= FULL
    else:
        fast_v = fast_noise(s, cell, s.x[SOC], degc, rate)
        correct(s, cell, dt_s, voltage_v - s.source_v - s.r0 * rate, h, bend_v, fast_v)
    if s.p[SOC, SOC] > SIGMA_MAX**2:
        isolate(s, SOC, SIGMA_MAX**2)
    s.sigma = np.sqrt(s.p[SOC, SOC])


@jit
def _run(
    state: Records, cell: FloatCell, started: bool, guess: float, sigma: float, samples: Records, readings: Records
) -> None:
    s = state[0]
    for k in range(len(samples)):
        sample, reading = samples[k], readings[k]
        dt_ms = clamp(float(sample.dt_ms), 0.0, 2e9)
        voltage_v = clamp(sample.voltage_uv / 1e6, 0.0, 134.217728)
        degc = clamp(sample.temperature_mdegc / 1e3, -128.0, 128.0)
        rate = clamp(sample.current_ua / cell.capacity_uah, -64.0, 64.0)
        if k == 0 and not started:
            start(s, cell, guess, sigma, rate, voltage_v, degc)
        else:
            s.counted += stored(cell, float(sample.current_ua)) * dt_ms / (3.6e6 * cell.capacity_uah)
            s.window_ua_ms += sample.current_ua * dt_ms
            s.window_v_ms += voltage_v * dt_ms
            s.window_ms += dt_ms
            if s.window_ms >= 900:
                close_window(s, cell, degc)
        reading.soc_ppm = 1e6 * s.x[SOC]
        reading.bound_ppm = 3e6 * s.sigma
        reading.counted_ppm = clamp(1e6 * s.counted, 1.0 - 2**31, 2**31 - 1.0)
        reading.model_uv = 1e6 * (s.source_v + s.r0 * rate)
        limited = (
            dt_ms != sample.dt_ms or voltage_v != sample.voltage_uv / 1e6 or abs(sample.temperature_mdegc) > 128000
        )
        reading.flags = s.flags | (SATURATED if limited or abs(rate) == 64 else 0)
        reading.flags |= SOC_LIMIT if s.x[SOC] in (SOC_MIN, SOC_MAX) else 0
