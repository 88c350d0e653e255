"""Run the float gauge between the reference's integer modules, which see its state rounded."""

from __future__ import annotations

import numpy as np

from ..cell.tables import Words
from ..gauge.records import READING, REPORT, Guess, Records
from ..jit import jit
from ..reference import ReferenceEngine
from ..reference.battery import after, before
from ..reference.signature import Record, Sample, Table, as_sample
from ..reference.state import GUESSED, RUNNING, SATURATED, SOC_LIMIT, STARTED
from .gauge import LAG, OFFSET, SOC, STATE, State, close_window, start, stored
from .table import SOC_MAX, SOC_MIN, FloatCell, clamp, decode

_FLOATS = ("soc_ppm", "bound_ppm", "counted_ppm", "model_uv")
# The kernel's units in one of ours, for the fields that have the same name, for the filter's states, and for the rest.
_SAME = {"sigma": 2**30, "load": 2**29, "branch": 2**24, "branch_doubt": 2**24, "travelled": 2**30}
_SAME |= dict.fromkeys(("window_ms", "taper_ms", "waited_ms", "flags"), 1)
_STATES = {"soc": 2**30, "lag": 2**24, "error": 2**24, "offset": 2**30}
_OTHERS = {
    "innovation_v": ("innovation_uv", 1e6),
    "innovation_v2": ("innovation_uv2", 1e12),
    "noise_v2": ("noise_uv2", 1e12),
    "source_v": ("source_uv", 1e6),
    "r0": ("r0_uv", 1e6),
    "window_ua_ms": ("window_nc", 1),
    "window_v_ms": ("window_uv_ms", 1e6),
    **{name: (name, unit) for name, unit in _SAME.items()},
}
_UPPER = np.triu_indices(4)


class FloatEngine(ReferenceEngine):
    """Shows what fixed point costs in accuracy. It has no state to compare bit for bit."""

    def __init__(self, words: Words, guess: Guess | None, gauge_only: bool = False) -> None:
        super().__init__(words, guess, gauge_only)
        self._float_cell, self._floats, self._gauge_only = decode(words), np.zeros(1, STATE), gauge_only

    def run(self, samples: Records, states: Records | None = None) -> Records:
        reports, floats = np.zeros(len(samples), REPORT), np.empty((len(samples), len(_FLOATS)))
        cells = (self._cell, self._float_cell)
        _run(self._state, self._floats, *cells, self._gauge_only, np.ascontiguousarray(samples), reports, floats)
        names = (READING if self._gauge_only else REPORT).names or ()
        answers = np.empty(len(samples), [(name, "f8" if name in _FLOATS else "i4") for name in names])
        for name in names:
            answers[name] = floats[:, _FLOATS.index(name)] if name in _FLOATS else reports[name]
        return answers

    def save(self, clock_ms: int) -> bytes:
        self._round()
        return super().save(clock_ms)

    def load(self, record: bytes) -> tuple[int, int]:
        status, clock_ms = super().load(record)
        if status == 0:
            self._widen()
        return status, clock_ms

    def wake(self, slept_s: int, sleep_ua: int, first: Records) -> bool:
        self._round()
        trusted = super().wake(slept_s, sleep_ua, first)
        self._widen()
        return trusted

    def pack(self, reports: Records) -> tuple[Records, np.typing.NDArray[np.uint8]]:
        return super().pack(reports.astype(REPORT))

    def _round(self) -> None:
        g, s = self._state["gauge"], self._floats
        if g["phase"] == RUNNING:
            for ours, (theirs, unit) in _OTHERS.items():
                g[theirs] = np.rint(s[ours] * unit)
            for value, (theirs, unit) in zip(s["x"].T, _STATES.items(), strict=True):
                g[theirs] = np.rint(value * unit)
            g["covariance"], g["window_uv_ms"] = np.rint(s["p"][0][_UPPER] * 2.0**60), max(g["window_uv_ms"][0], -1)

    def _widen(self) -> None:
        g, s = self._state["gauge"], self._floats
        for ours, (theirs, unit) in _OTHERS.items():
            s[ours] = g[theirs] / unit
        s["x"] = [g[theirs][0] / unit for theirs, unit in _STATES.items()]
        s["p"][0][_UPPER] = s["p"][0].T[_UPPER] = g["covariance"][0] / 2.0**60
        s["counted"] = g["start_ppm"] / 1e6 + g["charge_nc"] / (3.6e6 * self._float_cell.capacity_uah)


@jit
def _run(
    state: Records,
    floats: Records,
    words: Table,
    cell: FloatCell,
    gauge_only: bool,
    samples: Records,
    reports: Records,
    answers: Records,
) -> None:
    for k in range(len(samples)):
        report = reports[k]
        sample = as_sample(samples[k]) if gauge_only else before(state[0], words, samples[k], report)
        answer = _step(floats[0], state[0].gauge, cell, sample)
        answers[k, 0], answers[k, 1], answers[k, 2], answers[k, 3], report.flags = answer
        report.soc_ppm, report.bound_ppm, report.counted_ppm = round(answer[0]), round(answer[1]), round(answer[2])
        report.model_uv = round(answer[3])
        if not gauge_only:
            after(state[0], words, sample, report)


@jit
def _step(s: State, g: Record, cell: FloatCell, sample: Sample) -> tuple[float, float, float, float, int]:
    """Section 9. `g` is the integer gauge: it holds the guess and what was learned, and gets what the modules read."""
    dt_ms, current_ua = clamp(float(sample[0]), 0.0, 2e9), float(sample[1])
    voltage_v, degc = clamp(sample[2] / 1e6, 0.0, 134.217728), clamp(sample[3] / 1e3, -128.0, 128.0)
    rate = clamp(current_ua / cell.capacity_uah, -64.0, 64.0)
    s.wear, s.growth = g.wear / 2**28, g.growth / 2**28
    if g.phase != RUNNING:
        guessed = g.phase == GUESSED
        start(
            s,
            cell,
            g.start_ppm / 1e6 if guessed else np.nan,
            g.sigma / 2**30 if guessed else 0.0,
            rate,
            voltage_v,
            degc,
        )
        g.phase, g.start_ppm = RUNNING, round(1e6 * s.counted)
    else:
        s.counted += stored(cell, current_ua) * dt_ms / (3.6e6 * cell.capacity_uah)
        s.window_ua_ms += current_ua * dt_ms
        s.window_v_ms = s.window_v_ms + voltage_v * dt_ms if voltage_v > 0 and s.window_v_ms >= 0 else -1.0
        s.window_ms += dt_ms
        if s.window_ms >= 900:
            close_window(s, cell, degc)
    g.soc, g.lag, g.sigma, g.load = (
        round(s.x[SOC] * 2**30),
        round(s.x[LAG] * 2**24),
        round(s.sigma * 2**30),
        round(s.load * 2**29),
    )
    g.branch, g.branch_doubt, g.r0_uv = round(s.branch * 2**24), round(s.branch_doubt * 2**24), round(s.r0 * 1e6)
    g.covariance[4], g.window_ms, g.flags = round(s.p[LAG, LAG] * 2.0**60), round(s.window_ms), s.flags
    g.offset = round(s.x[OFFSET] * 2**30)
    g.charge_nc = round(clamp((s.counted - g.start_ppm / 1e6) * 3.6e6 * cell.capacity_uah, -(2.0**62), 2.0**62))

    limited = dt_ms != sample[0] or voltage_v != sample[2] / 1e6 or abs(sample[3]) > 128000 or abs(rate) == 64
    flags = (s.flags & ~STARTED) | (SATURATED if limited else 0) | (SOC_LIMIT if s.x[SOC] in (SOC_MIN, SOC_MAX) else 0)
    counted_ppm = clamp(1e6 * s.counted, 1.0 - 2**31, 2**31 - 1.0)
    return 1e6 * s.x[SOC], 3e6 * s.sigma, counted_ppm, 1e6 * (s.source_v + s.r0 * rate), flags
