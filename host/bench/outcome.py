"""What a live run measured, and why it stopped."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from bms_core import Gauge, Reading

from .link import Frame


class Stop(enum.Enum):
    """Why a run ended. A limit that trips says something of the cell, and a failure says something of the bench."""

    DONE = "done"
    LIMIT = "limit"
    FAILED = "failed"
    DISK = "disk"
    INTERRUPTED = "interrupted"


@dataclass
class Tally:
    """Running figures of a run or of one step. Charge and energy are those drawn, less any put back."""

    samples: int = 0
    duration_s: float = 0.0
    charge_ah: float = 0.0
    energy_wh: float = 0.0
    voltage_min_v: float = math.inf
    voltage_max_v: float = -math.inf
    temperature_min_degc: float = math.inf
    temperature_max_degc: float = -math.inf

    def add(self, dt_ms: int, frame: Frame) -> None:
        drawn_ah, voltage_v, degc = (
            -frame.current_ua * dt_ms / 3.6e12,
            frame.voltage_uv / 1e6,
            frame.temperature_mdegc / 1e3,
        )
        self.samples += 1
        self.duration_s += dt_ms / 1e3
        self.charge_ah += drawn_ah
        self.energy_wh += drawn_ah * voltage_v
        if not self.voltage_min_v <= voltage_v <= self.voltage_max_v:
            self.voltage_min_v, self.voltage_max_v = (
                min(self.voltage_min_v, voltage_v),
                max(self.voltage_max_v, voltage_v),
            )
        if not self.temperature_min_degc <= degc <= self.temperature_max_degc:
            self.temperature_min_degc = min(self.temperature_min_degc, degc)
            self.temperature_max_degc = max(self.temperature_max_degc, degc)


@dataclass(frozen=True)
class Check:
    """One pass/fail limit of a plan, and what was measured against it."""

    text: str
    passed: bool


@dataclass(frozen=True)
class Outcome:
    """The end of a live run."""

    stop: Stop
    reason: str
    tally: Tally
    last: Reading | None
    """The gauge's last answer."""
    lost_frames: int = 0
    clock_drift: float | None = None
    """The share by which the rig's clock ran faster than the host's."""
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    gauge: Gauge | None = None
    """The gauge as the run left it, to save or to go on with."""

    @property
    def passed(self) -> bool:
        """Whether the run reached its end and met every limit of its plan."""
        return self.stop == Stop.DONE and all(check.passed for check in self.checks)
