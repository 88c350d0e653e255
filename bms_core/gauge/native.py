"""The `c` engine: the kernel, compiled for this machine."""

from __future__ import annotations

import numpy as np

from .._kernel import ffi, lib
from ..cell.tables import Words
from .records import READING, Guess, Records


class NativeEngine:
    """Runs a whole array in one call, during which cffi releases the GIL."""

    def __init__(self, words: Words, guess: Guess | None) -> None:
        self._cell = ffi.from_buffer("bms_cell[]", words)
        self._gauge = ffi.new("bms_gauge *")
        lib.bms_init(self._gauge, self._cell, len(words))
        if guess is not None:
            lib.bms_guess(self._gauge, guess.soc_ppm, guess.bound_ppm)

    def run(self, samples: Records, states: Records | None = None) -> Records:
        if states is not None and len(states) != len(samples):
            raise ValueError("states needs one record for each sample")
        readings = np.empty(len(samples), READING)
        lib.run(
            self._gauge,
            self._cell,
            len(samples),
            ffi.from_buffer("bms_sample[]", np.ascontiguousarray(samples)),
            ffi.from_buffer("bms_reading[]", readings),
            ffi.NULL if states is None else ffi.from_buffer("bms_gauge[]", states),
        )
        return readings
