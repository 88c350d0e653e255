"""A simulated rig at the end of a cable that may lose bytes."""

from __future__ import annotations

import math
import random
from typing import Any

import numpy as np

from bms_core import Cell
from bms_core.cell.tables import measured_cutoffs
from bms_core.gauge.run import quantise

from .._world import ffi, lib
from ..bench.wire import RigState
from ..logs import read_log
from .settings import SimSettings

_HEADROOM = 1.25
_MOST_A = 1900.0
_CALIBRATED_GAIN_ERROR = 0.0003


class Simulator:
    """The rig's own C core, with a divider and a shunt that are sized for the cell.

    `truth` holds what is really happening: `time_s`, `soc`, `current_a`, `voltage_v` and `degc`.
    """

    def __init__(self, cell: Cell, settings: SimSettings) -> None:
        model, limits = cell.model, cell.limits
        tables = (model.temperature_degc, model.ocv_v, model.r0_ohm, model.r1_ohm, model.tau_s)
        self._tables = [ffi.new("double[]", np.ravel(t).tolist()) for t in (np.divide(model.soc_pct, 100), *tables)]
        shape = (len(model.soc_pct), len(model.temperature_degc))
        scale_v = _HEADROOM * limits.voltage_max_v
        scale_a = min(_HEADROOM * max(limits.discharge_current_a, cell.capacity_ah), _MOST_A)
        gain_error = settings.miscalibration / 100 or _CALIBRATED_GAIN_ERROR
        parts = (scale_v, scale_a, scale_v * scale_a, gain_error, settings.drift / 100, not settings.miscalibration)
        light, loaded, rate = measured_cutoffs(cell, np.array([settings.temperature]))
        empty = (light, loaded[0], rate[0] * cell.capacity_ah)
        self._memory = ffi.new("char[]", lib.world_size())
        self._world = ffi.cast("world *", self._memory)
        self.truth: Any = lib.world_open(
            self._world,
            ffi.new("world_cell *", (*shape, *self._tables, cell.capacity_ah, settings.temperature, *empty)),
            ffi.new("world_parts *", parts),
            settings.soc / 100,
            settings.seed,
        )
        lib.world_reset(self._world, settings.boot, settings.clock)
        self.unplugged = False
        self._out = ffi.new("char[]", 256)
        self._faults = sorted(settings.fault, key=lambda fault: fault[1], reverse=True)
        self._loss, self._random = settings.loss / 100, random.Random(settings.seed)
        self._rows = None if settings.play is None else quantise(read_log(settings.play).samples)
        self._played = 0

    @property
    def state(self) -> RigState:
        return RigState(lib.world_rig_state(self._world))

    def inject(self, fault: str) -> None:
        """Break something, from now on."""
        if fault == "reset":
            lib.world_reset(self._world, 0.5, 0)
        elif fault == "unplug":
            self.unplugged = True
        else:
            self.truth.faults |= getattr(lib, f"WORLD_{fault.upper()}")

    def write(self, data: bytes) -> None:
        """Send bytes to the rig."""
        data = self._cable(data)
        lib.world_write(self._world, data, len(data))

    def run(self, until_s: float) -> bytes:
        """Advance until the rig says something, or to `until_s`. Return what arrives of it."""
        while self._faults and self._faults[-1][1] <= self.truth.time_s + 0.005:
            self.inject(self._faults.pop()[0])
        if self._rows is not None and self.state == RigState.ARMED and self._played < len(self._rows):
            count = lib.world_run(self._world, -math.inf, self._out)  # Replies go first.
            if count == 0:
                self._played += 1
                row = self._rows[self._played - 1].tolist()
                count = lib.world_play(self._world, *row, self._played == len(self._rows), self._out)
        else:
            count = lib.world_run(
                self._world, min(until_s, self._faults[-1][1]) if self._faults else until_s, self._out
            )
        return self._cable(ffi.unpack(self._out, count))

    def _cable(self, data: bytes) -> bytes:
        if self.unplugged:
            return b""
        if not self._loss:
            return data
        lines = data.splitlines(keepends=True)
        return b"".join(self._damage(line) if self._random.random() < self._loss else line for line in lines)

    def _damage(self, line: bytes) -> bytes:
        """Drop the line, cut it short, or change one of its bytes."""
        at = self._random.randrange(len(line))
        changed = line[:at] + bytes([line[at] ^ self._random.randrange(1, 256)]) + line[at + 1 :]
        return self._random.choice([b"", line[:at], changed])
