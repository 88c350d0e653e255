"""Run the reference gauge over arrays of records."""

import numpy as np

from ..cell.tables import Words
from ..gauge.records import READING, STATE, Guess, Records
from ..jit import jit
from . import start
from .gauge import init, step
from .signature import Table


class ReferenceEngine:
    """Runs a whole array in one call, during which numba releases the GIL."""

    def __init__(self, words: Words, guess: Guess | None) -> None:
        self._cell = words.astype(np.int64)
        self._state = init(self._cell)
        if guess is not None:
            start.guess(self._state[0], guess.soc_ppm, guess.bound_ppm)

    def run(self, samples: Records, states: Records | None = None) -> Records:
        if states is not None and len(states) != len(samples):
            raise ValueError("states needs one record for each sample")
        readings = np.empty(len(samples), READING)
        # An empty array in place of None keeps `_run` to one compiled form.
        kept = np.empty(0, STATE) if states is None else states
        _run(self._state, self._cell, np.ascontiguousarray(samples), readings, kept)
        return readings


@jit
def _run(state: Records, cell: Table, samples: Records, readings: Records, states: Records) -> None:
    for k in range(len(samples)):
        out = readings[k]
        out.soc_ppm, out.bound_ppm, out.counted_ppm, out.model_uv, out.flags = step(state[0], cell, samples[k])
        if len(states) > 0:
            states[k] = state[0]
