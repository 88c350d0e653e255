"""Run the reference over arrays of records."""

import numpy as np
from numpy.typing import NDArray

from ..cell.tables import Words
from ..gauge.records import READING, RECORD_BYTES, REPORT, STATE, Guess, Records
from ..jit import jit
from . import gauge, pack, save, start
from .battery import battery_step
from .signature import Sample, Table, as_sample


class ReferenceEngine:
    """Runs a whole array in one call, during which numba releases the GIL."""

    def __init__(self, words: Words, guess: Guess | None, gauge_only: bool = False) -> None:
        self._cell = words.astype(np.int64)
        self._state = np.zeros(1, STATE)
        self._loop = (_run_gauge, READING) if gauge_only else (_run_battery, REPORT)
        gauge.init(self._state["gauge"][0], self._cell)
        if guess is not None:
            start.guess(self._state["gauge"][0], guess.soc_ppm, guess.bound_ppm)

    def run(self, samples: Records, states: Records | None = None) -> Records:
        if states is not None and len(states) != len(samples):
            raise ValueError("states needs one record for each sample")
        loop, dtype = self._loop
        answers = np.empty(len(samples), dtype)
        # An empty array in place of None keeps the loop to one compiled form.
        kept = np.empty(0, STATE) if states is None else states
        loop(self._state, self._cell, np.ascontiguousarray(samples), answers, kept)
        return answers

    def save(self, clock_ms: int) -> bytes:
        return save.save(self._state, self._cell, clock_ms)

    def load(self, record: bytes) -> tuple[int, int]:
        if len(record) > RECORD_BYTES:
            raise ValueError(f"a record has {RECORD_BYTES} bytes, not {len(record)}")
        return save.load(self._state, self._cell, record.ljust(RECORD_BYTES, b"\0"))

    def wake(self, slept_s: int, sleep_ua: int, first: Records) -> bool:
        return _wake(self._state, self._cell, slept_s, sleep_ua, first[0].item())

    def pack(self, reports: Records) -> tuple[Records, NDArray[np.uint8]]:
        return pack.pack(reports)


@jit
def _run_gauge(state: Records, cell: Table, samples: Records, readings: Records, states: Records) -> None:
    for k in range(len(samples)):
        out, reading = readings[k], gauge.step(state[0].gauge, cell, as_sample(samples[k]))
        out.soc_ppm, out.bound_ppm, out.counted_ppm, out.model_uv, out.flags = reading
        if len(states) > 0:
            states[k] = state[0]


@jit
def _run_battery(state: Records, cell: Table, samples: Records, reports: Records, states: Records) -> None:
    for k in range(len(samples)):
        battery_step(state[0], cell, samples[k], reports[k])
        if len(states) > 0:
            states[k] = state[0]


@jit
def _wake(state: Records, cell: Table, slept_s: int, sleep_ua: int, first: Sample) -> bool:
    return save.wake(state[0].gauge, cell, slept_s, sleep_ua, first)
