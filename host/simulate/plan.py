"""Run a bench plan on the cell file's own model, with no rig and no gauge between."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bms_core import InputError
from bms_core.samples import ROOM_DEGC, Floats
from bms_core.simulate import Simulation
from bms_core.simulate.circuit import Bounds
from bms_core.simulate.run import MOST_SAMPLES, STRETCH, Cells, End, Mask, Pack, Progress, Stretch

from ..bench.builtin import BUILT_IN, built_in_plan
from ..bench.check import draws, step_current_a
from ..bench.plan import Expect, Plan, Step, Until, load_plan, walk
from ..bench.profile import Profile, load_profile


def is_plan(load: str) -> bool:
    """Whether a load's name is that of a plan, and not of a log."""
    return load in BUILT_IN or load.lower().endswith(".toml")


def plan_files(plan: str) -> list[Path]:
    """The profiles that a plan reads."""
    steps = () if plan in BUILT_IN else load_plan(plan).steps
    return [Path(plan).parent / step.file.replace("\\", "/") for _, step in walk(steps) if step.file]


def simulate_plan(
    plan: str | os.PathLike[str], cells: Cells, temperature_degc: float = ROOM_DEGC, progress: Progress | None = None
) -> Simulation:
    """Run a built-in plan, or a plan file, on a full cell or on `Branch`es in parallel.

    Unlike a sink, the load gives a profile's regeneration, up to the cell's top voltage. The result is `tripped` if
    the voltage reaches the cut-off in a step that does not wait for it.
    """
    pack, place = Pack(cells), os.fspath(plan)
    loaded = built_in_plan(place, pack.rating, math.inf) if place in BUILT_IN else load_plan(plan)
    steps = dict(walk(loaded.steps))
    for where, step in steps.items():
        if step.kind == "repeat" and step.count is None and not draws(step):
            raise InputError(f"{place}: {where} draws no current, so it may never end. Give it a count.")
    profiles = {step: load_profile(step, Path(plan).parent) for step in steps.values() if step.kind == "profile"}
    notes = [note for profile in profiles.values() for note in profile.notes]
    if any(step.kind == "operator" for step in steps.values()):
        notes.append("Nothing is done to the cell at the plan's operator steps.")
    if {loaded.expect, *(step.expect for step in steps.values())} != {Expect()}:
        notes.append("The plan's expect limits are not judged here. `bms bench --port sim://CELL` judges them.")

    pack.apply(0.0, 0.0, temperature_degc)
    player = _Player(place, loaded, profiles, pack, temperature_degc, pack.soc, progress)
    try:
        for step in loaded.steps:
            player.run(step)
    except _Tripped as tripped:
        return replace(pack.result(str(tripped)), notes=tuple(notes), tripped=True)
    return replace(pack.result("the plan ended" + player.reached), notes=tuple(notes))


@dataclass(eq=False)
class _Ended(Exception):
    """The end condition of the step at this depth was met, which also ends the steps inside it."""

    depth: int


class _Tripped(Exception):
    """The cell can go no further, and the plan did not wait for that."""


@dataclass
class _Player:
    place: str
    plan: Plan
    profiles: Mapping[Step, Profile]
    pack: Pack
    degc: float
    soc0: float
    progress: Progress | None
    reached: str = ""
    _open: list[tuple[Until, float]] = field(default_factory=list)
    """The steps under way, outermost first, and the charge that had been drawn when each began."""
    _emptied: bool = False

    def run(self, step: Step) -> None:
        self._open.append((step.until, self.pack.drawn_ah))
        try:
            self._run(step)
        except _Ended as ended:
            if ended.depth != len(self._open) - 1:
                raise
        finally:
            self._open.pop()

    def _run(self, step: Step) -> None:
        load, period_s = step.power_w or step_current_a(step, self.pack.rating), self.plan.period_s
        if step.steps:
            for _ in range(step.count) if step.count else itertools.count():
                for inner in step.steps:
                    self.run(inner)
        elif step.kind == "profile":
            profile = self.profiles[step]
            dt_s = self._intervals(float(profile.time_s[-1]))
            area = np.interp(np.cumsum(dt_s), profile.time_s, profile.area)
            self._play(dt_s, np.diff(area, prepend=0.0) / dt_s, step.count or 1, profile.is_power)
        elif step.on_s and step.off_s:
            on, off = self._intervals(step.on_s), self._intervals(step.off_s)
            self._play(np.append(on, off), np.repeat([load, 0.0], [len(on), len(off)]), step.count or math.inf)
        elif load and (step.duration_s or math.inf) > MOST_SAMPLES * period_s:
            self._play(np.array([period_s]), np.array([load]), math.inf, step.kind == "power")
        else:
            dt_s = self._intervals(step.duration_s or period_s)
            self._play(dt_s, np.full_like(dt_s, load), 1, step.kind == "power")

    def _intervals(self, duration_s: float) -> Floats:
        """Whole periods, and a shorter last one where they do not fit."""
        periods = duration_s / self.plan.period_s
        self._check_room(periods)
        dt_s = np.full(max(math.ceil(periods - 1e-6), 1), self.plan.period_s)
        dt_s[-1] = duration_s - (len(dt_s) - 1) * self.plan.period_s
        return dt_s

    def _check_room(self, samples: float) -> None:
        if samples > MOST_SAMPLES:
            raise InputError(
                f"{self.place}: this run would take over {MOST_SAMPLES:,} samples. "
                "Shorten the plan, or check that its end conditions can be met."
            )

    def _play(self, dt_s: Floats, load: Floats, count: float, is_power: bool = False) -> None:
        """Apply a pattern so many times. A short one is laid end to end first, since each call has its cost."""
        bounds = Bounds(high_v=self.pack.rating.limits.voltage_max_v)
        met = np.zeros((0, 0), np.bool_)

        def until(now: Stretch) -> Mask:
            nonlocal met
            met = self._conditions(now)
            return np.asarray(met.any(axis=0))

        while count > 0:
            times = int(min(count, max(STRETCH // len(dt_s), 1)))
            pattern = np.tile(dt_s, times), np.tile(load, times)
            end = self.pack.apply(*pattern, self.degc, is_power=is_power, bounds=bounds, until=until)
            self._check_room(self.pack.count)
            if self.progress and self.soc0 > 0:
                self.progress(min(max(1 - self.pack.soc / self.soc0, 0), 0.99))
            if end == End.MET:
                cutoff, *steps = met[:, met.any(axis=0).argmax()].tolist()
                raise self._cut_off("the voltage fell to the cut-off") if cutoff else _Ended(steps.index(True))
            if end == End.EMPTY and not self._emptied:
                self._emptied = True
                raise self._cut_off(end.value)
            if end != End.DONE:
                raise _Tripped(end.value)
            count -= times

    def _conditions(self, now: Stretch) -> Mask:
        """A row for the cut-off, and one for each step under way."""
        met = np.zeros((1 + len(self._open), len(now.soc)), np.bool_)
        met[0] = (now.voltage_v <= self.pack.rating.limits.voltage_min_v) & (now.current_a < 0)
        for row, (until, began_ah) in zip(met[1:], self._open, strict=True):
            if until.voltage_v is not None:
                row |= now.voltage_v <= until.voltage_v
            if until.charge_ah is not None:
                row |= now.drawn_ah - began_ah >= until.charge_ah * (1 - 1e-9)
            if until.soc_pct is not None:
                row |= 100 * now.soc <= until.soc_pct + 1e-9
            if until.temperature_degc is not None:
                row |= self.degc >= until.temperature_degc
        return met

    def _cut_off(self, reason: str) -> Exception:
        """As on the bench, the cut-off ends the innermost step that waits for it or for any voltage."""
        for depth, (until, _) in reversed(list(enumerate(self._open))):
            if until.cutoff or until.voltage_v is not None:
                self.reached = f", after {reason}"
                return _Ended(depth)
        return _Tripped(f"{reason}, in a step that has no until = {{ cutoff = true }}")
