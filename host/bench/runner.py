"""Step through a plan, one sample at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bms_core import Cell, Flag

from .check import step_current_a
from .link import Frame, Link, RigLimits
from .outcome import Check, Stop, Tally
from .plan import Expect, Plan, Step, Until
from .profile import Profile
from .prompt import in_background
from .recorder import Recorder
from .wire import RigState

_TRIPS = {
    RigState.UNDERVOLTAGE: (Stop.LIMIT, "the voltage fell to the cut-off"),
    RigState.OVERVOLTAGE: (Stop.LIMIT, "the voltage is above the cell's limit. Check that this is the right cell"),
    RigState.OVERCURRENT: (Stop.LIMIT, "the current passed its limit. Check the MOSFET"),
    RigState.OVERPOWER: (Stop.LIMIT, "the power passed its limit"),
    RigState.TOO_HOT: (Stop.LIMIT, "the cell is too hot"),
    RigState.TOO_COLD: (Stop.LIMIT, "the cell is too cold"),
    RigState.SENSOR_FAILED: (Stop.FAILED, "a sensor failed. Check the thermistor, the sense wires and the shunt"),
    RigState.NO_CURRENT: (Stop.FAILED, "the current does not follow its setpoint. Check the fuse and the wires"),
    RigState.CURRENT_WHILE_OFF: (
        Stop.FAILED,
        "current flowed with the load off. DISCONNECT THE CELL, check the MOSFET",
    ),
    RigState.NO_HEARTBEAT: (Stop.FAILED, "it missed the host's heartbeat. Keep the computer awake"),
    RigState.DISARMED: (Stop.FAILED, "it restarted or was disarmed. Check its power supply"),
}
_MOST_CAPACITIES = 1.5
_STILL, _MUST_MOVE = 0.0005, 0.03
"""A voltage is stuck if it keeps within the first share while the OCV falls by the second."""
_NEVER = Until()


class Stopped(Exception):
    """The run cannot go on."""

    def __init__(self, stop: Stop, reason: str) -> None:
        super().__init__(reason)
        self.stop = stop


@dataclass
class _Scope:
    """A step that is under way."""

    until: Until
    tally: Tally = field(default_factory=Tally)


class _Ended(Exception):
    """A scope's end condition was met, which also ends the steps inside it."""

    def __init__(self, scope: _Scope) -> None:
        self.scope = scope


@dataclass
class Runner:
    """`watch` is called after each sample with the step's name. `ask` blocks until the operator has done something."""

    plan: Plan
    profiles: Mapping[Step, Profile]
    cell: Cell
    link: Link
    limits: RigLimits
    recorder: Recorder
    watch: Callable[[str], None]
    ask: Callable[[str], None]
    checks: list[Check] = field(default_factory=list)
    clipped_s: float = 0.0
    reached_cutoff: bool = False
    _scopes: list[_Scope] = field(default_factory=list)
    _name: str = "start"
    _due_s: float = 0.0
    """Where the plan's own time stands. Steps end by it, so that jitter does not add up."""
    _armed: bool = False
    _charged_at_ah: float = 0.0
    _still: tuple[float, float, float] = (0, 0, math.nan)
    """The voltage since it last moved, and the charge drawn and the SOC at that time."""

    def run(self) -> None:
        self._arm()
        self._sample()  # At rest, for the gauge to start from.
        for step in self.plan.steps:
            self._run_step(step)
        self._judge("the run", self.plan.expect, self.recorder.tally)

    def _arm(self) -> None:
        self.link.arm(self.limits)
        self._armed = True

    def _run_step(self, step: Step) -> None:
        scope = _Scope(step.until)
        watched = step.until != _NEVER or step.expect != Expect()
        if watched:
            self._scopes.append(scope)
        try:
            for _ in (
                range(step.count or 1) if step.count or step.kind not in ("pulse", "repeat") else itertools.count()
            ):
                self._run_once(step)
        except _Ended as ended:
            self._due_s = self._now_s()
            if ended.scope is not scope:
                raise
        finally:
            if watched:
                self._scopes.pop()
        self._judge(step.name or step.kind, step.expect, scope.tally)

    def _run_once(self, step: Step) -> None:
        self._name = step.name or step.kind
        current_a = step_current_a(step, self.cell)
        if step.steps:
            for inner in step.steps:
                self._run_step(inner)
        elif step.kind == "operator":
            self._wait_for_operator(step.message or "")
        elif step.kind == "profile":
            self._follow(self.profiles[step])
        elif step.on_s and step.off_s:
            self._hold(step.on_s, current_a)
            self._hold(step.off_s)
        else:
            self._hold(step.duration_s or math.inf, current_a, step.power_w or 0.0)

    def _begin(self, duration_s: float) -> float:
        """Start a stretch of the plan, and return the time from which a sample completes it."""
        self.recorder.step_count += 1
        self._due_s += duration_s
        return self._due_s - self.plan.period_s / 2

    def _hold(self, duration_s: float, current_a: float = 0.0, power_w: float = 0.0) -> None:
        end_s = self._begin(duration_s)
        while self._now_s() < end_s:
            self._sample(current_a, power_w)

    def _follow(self, profile: Profile) -> None:
        began_s, end_s = self._due_s, self._begin(float(profile.time_s[-1]))
        while (now_s := self._now_s()) < end_s:
            # Whole periods from the profile's start, so that a sample a millisecond late mixes no two rows.
            from_s = self.plan.period_s * round((now_s - began_s) / self.plan.period_s)
            load = profile.mean(from_s, from_s + self.plan.period_s)
            self._sample(*((0.0, load) if profile.is_power else (load, 0.0)))

    def _wait_for_operator(self, message: str) -> None:
        """The rig is disarmed, so the cell may be moved or charged. Sampling goes on meanwhile."""
        self.recorder.step_count += 1
        self.link.command(b"OFF")
        self._armed = False
        done = in_background(self.ask, message, wait=self.link.port.in_step)
        self._sample()
        while not done.done():
            self._sample()
        done.result()
        self._due_s, self._charged_at_ah = self._now_s(), self.recorder.tally.charge_ah
        self._arm()

    def _now_s(self) -> float:
        return self.recorder.frame.time_ms / 1e3 if self.recorder.frame else 0.0

    def _sample(self, current_a: float = 0.0, power_w: float = 0.0) -> None:
        clipped = current_a > 0 or power_w > 0
        if (current_a < 0 or power_w < 0) and not self._armed:
            self._arm()  # The plan itself goes on after a cut-off that it waited for.
        frame = self.link.sample(min(round(1e6 * current_a), 0), min(round(1e3 * power_w), 0))
        self.recorder.take(frame, Flag.CLIPPED.value if clipped else 0)
        self.clipped_s += clipped * self.recorder.dt_ms / 1e3
        for scope in self._scopes:
            scope.tally.add(self.recorder.dt_ms, frame)
        self.watch(self._name)
        if frame.state != RigState.ARMED:
            self._heed(frame.state)
        if (
            frame.setpoint_ua
            and self.recorder.tally.charge_ah - self._charged_at_ah > _MOST_CAPACITIES * self.cell.capacity_ah
        ):
            raise Stopped(
                Stop.FAILED,
                f"the cell gave {_MOST_CAPACITIES:g} times its capacity without reaching its cut-off. "
                "Check the voltage sensor and the cell file's capacity.",
            )
        self._check_voltage_moves(frame)
        for scope in self._scopes:
            if self._met(scope, frame):
                raise _Ended(scope)

    def _check_voltage_moves(self, frame: Frame) -> None:
        """A voltage that is stuck at a plausible value would never reach the rig's cut-off."""
        still_uv, since_ah, since_soc = self._still
        drawn = (self.recorder.tally.charge_ah - since_ah) / self.cell.capacity_ah
        if abs(frame.voltage_uv - still_uv) > _STILL * still_uv:
            self._still = (frame.voltage_uv, self.recorder.tally.charge_ah, math.nan)
        elif drawn > 0.01 and math.isnan(since_soc):
            self._still = (still_uv, since_ah, self._soc_pct())
        elif drawn > 0.05:
            model = self.cell.model
            before_v, now_v = np.interp(
                [since_soc, since_soc - 100 * drawn], model.soc_pct, np.mean(model.ocv_v, axis=0)
            )
            if before_v - now_v > _MUST_MOVE * before_v:
                stayed = f"the voltage stayed at {still_uv / 1e6:.3f} V while {drawn:.0%} of the capacity was drawn"
                raise Stopped(Stop.FAILED, f"{stayed}. Check the voltage sensor and its wires.")

    def _heed(self, state: RigState) -> None:
        if state == RigState.PLAYED:
            raise Stopped(Stop.DONE, "the played log ended")
        if not self._armed and state in (RigState.DISARMED, RigState.UNDERVOLTAGE):
            return
        if state == RigState.UNDERVOLTAGE and self.recorder.tally.samples > 1:
            for scope in reversed(self._scopes):
                if scope.until.cutoff or scope.until.voltage_v is not None:
                    self._armed, self.reached_cutoff = False, True
                    raise _Ended(scope)
        stop, reason = _TRIPS[state]
        raise Stopped(stop, f"the rig cut off at {self._now_s():.0f} s: {reason}.")

    def _met(self, scope: _Scope, frame: Frame) -> bool:
        until = scope.until
        return (
            (until.voltage_v is not None and frame.voltage_uv <= 1e6 * until.voltage_v)
            or (until.charge_ah is not None and scope.tally.charge_ah >= until.charge_ah)
            or (until.temperature_degc is not None and frame.temperature_mdegc >= 1e3 * until.temperature_degc)
            or (until.soc_pct is not None and self._soc_pct() <= until.soc_pct)
        )

    def _soc_pct(self) -> float:
        reading = self.recorder.reading
        return 100 * reading.soc if reading else math.nan

    def _judge(self, name: str, expect: Expect, tally: Tally) -> None:
        for key, wanted in expect:
            if wanted is None:
                continue
            low, high = {
                "charge_ah": (tally.charge_ah,) * 2,
                "energy_wh": (tally.energy_wh,) * 2,
                "duration_s": (tally.duration_s,) * 2,
                "voltage_v": (tally.voltage_min_v, tally.voltage_max_v),
                "temperature_degc": (tally.temperature_min_degc, tally.temperature_max_degc),
                "end_soc_pct": (self._soc_pct(),) * 2,
            }[key]
            passed = (wanted.min is None or low >= wanted.min) and (wanted.max is None or high <= wanted.max)
            measured = f"{low:.5g}" if low == high else f"{low:.5g} to {high:.5g}"
            allowed = ", ".join(f"{side} {limit:g}" for side, limit in wanted if limit is not None)
            self.checks.append(Check(f"{name}: {key} was {measured} ({allowed})", passed))
