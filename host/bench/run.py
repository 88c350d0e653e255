"""Run a plan on a rig, from the first check to the last row of its log."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bms_core import Cell, Gauge, InputError, Reading, Resume
from bms_core.gauge.records import EngineFactory

from ..errors import LinkError
from ..targets.engines import find_engine
from .builtin import BUILT_IN, built_in_plan
from .check import rig_limits, step_current_a
from .link import Frame, Link
from .outcome import Outcome, Stop
from .plan import Plan, Step, Until, load_plan, make_plan, walk
from .profile import Profile, load_profile
from .recorder import DiskError, Recorder, refuse_existing
from .runner import Runner, Stopped

_CHANNELS_THAT_MATTER = 0b011


@dataclass(frozen=True)
class Live:
    """A view of a run that is under way. It always shows the latest sample."""

    _recorder: Recorder
    _share: Callable[[], float | None]
    step: str = ""

    @property
    def frame(self) -> Frame | None:
        return self._recorder.frame

    @property
    def reading(self) -> Reading | None:
        return self._recorder.reading

    @property
    def charge_ah(self) -> float:
        return self._recorder.tally.charge_ah

    @property
    def lost_frames(self) -> int:
        return self._recorder.lost_frames

    @property
    def share_done(self) -> float | None:
        """An estimate, where there can be one."""
        return self._share()


def run_bench(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    port: str,
    cell: Cell,
    log: str | os.PathLike[str] | None = None,
    *,
    soc0: float | None = None,
    soc0_bound: float | None = None,
    engine: str | EngineFactory = "c",
    gauge_only: bool = False,
    resume: Resume | None = None,
    overwrite: bool = False,
    ask: Callable[[str], None] | None = None,
    watch: Callable[[Live], None] | None = None,
) -> Outcome:
    """Run a plan: a built-in one's name, a TOML file, or a file's keys. However the run ends, the load is turned off.

    Bad input raises `InputError` and an unreachable rig `LinkError`, both before any current flows. What goes wrong
    later is in the outcome. `ask` shows an operator step's message and returns when it is done. `watch` is called
    after each sample, and must be quick.
    """
    path = None if log is None else Path(log)
    refuse_existing(path, overwrite)
    place, folder, loaded = _load(plan)
    found = find_engine(engine)
    recorder = Recorder(
        lambda: Gauge(cell, soc0, soc0_bound=soc0_bound, engine=found, gauge_only=gauge_only, resume=resume)
    )
    profiles = _profiles(loaded, folder) if loaded else {}
    with Link(port) as link:
        if loaded is None:
            loaded = built_in_plan(
                place, cell, min(link.info.most_ua / 1e6, link.info.most_mw / 1e3 / cell.limits.voltage_max_v)
            )
            profiles = _profiles(loaded, folder)
        limits = rig_limits(loaded, profiles, cell, link.info, place)
        if ask is None and any(step.kind == "operator" for _, step in walk(loaded.steps)):
            raise InputError(f"{place}: the plan waits for an operator. Run it on a terminal, or give --yes.")
        share = _progress(_duration_s(loaded.steps, profiles), recorder, cell)
        show = (lambda step: watch(Live(recorder, share, step))) if watch else (lambda step: None)
        runner = Runner(loaded, profiles, cell, link, limits, recorder, show, ask or print)
        with recorder.open(path, overwrite, rig=True):
            stop, reason = until_stopped(runner.run, recorder)
            link.close()  # Before the log is synced, which may be slow.
    if stop == Stop.DONE and not reason:
        reason = "the plan ended" + (", having reached the cut-off voltage" if runner.reached_cutoff else "")
    notes = [note for profile in profiles.values() for note in profile.notes]
    if recorder.misfits > recorder.tally.samples / 3:
        notes.append(f"Warning: the model of {cell.name} fits this run badly. Check that it is the right cell file.")
    if runner.clipped_s:
        notes.append(f"A sink cannot charge, so {runner.clipped_s:.0f} s of regeneration were clipped to rest.")
    if any(0 < -1e6 * step_current_a(step, cell) < link.info.most_ua / 200 for _, step in walk(loaded.steps)):
        notes.append(
            "A step's current is below 0.5 % of the rig's range, so it may draw more. The log has what flowed."
        )
    if link.info.calibrated & _CHANNELS_THAT_MATTER != _CHANNELS_THAT_MATTER:
        notes.append("The rig is not calibrated, so it may be some percent off. Run `bms rig calibrate`.")
    figures = (recorder.tally, recorder.reading, recorder.lost_frames, link.clock_drift())
    return Outcome(stop, reason, *figures, tuple(runner.checks), tuple(notes), recorder.gauge)


def until_stopped(work: Callable[[], None], recorder: Recorder) -> tuple[Stop, str]:
    """Do a live run's work, and turn whatever ends it early into a reason."""
    try:
        work()
    except Stopped as stopped:
        return stopped.stop, str(stopped)
    except DiskError as error:
        return Stop.DISK, str(error)
    except LinkError as error:
        recorder.mark_gap()
        return Stop.FAILED, str(error)
    except KeyboardInterrupt:
        return Stop.INTERRUPTED, "it was interrupted"
    return Stop.DONE, ""


def _load(plan: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[str, Path, Plan | None]:
    """A built-in plan is left for later, since its peaks depend on the rig."""
    if isinstance(plan, Mapping):
        return "the plan", Path(), make_plan(plan, "the plan")
    if plan in BUILT_IN:
        return str(plan), Path(), None
    if not Path(plan).exists():
        raise InputError(f"{plan}: there is no such plan. Name a TOML file, or one of {', '.join(BUILT_IN)}.")
    return str(plan), Path(plan).parent, load_plan(plan)


def _profiles(plan: Plan, folder: Path) -> dict[Step, Profile]:
    return {step: load_profile(step, folder) for _, step in walk(plan.steps) if step.kind == "profile"}


def _duration_s(steps: Iterable[Step], profiles: Mapping[Step, Profile]) -> float:
    """How long the steps take at most. Infinite if only a condition ends one."""
    total_s = 0.0
    for step in steps:
        once_s = step.duration_s or (step.on_s or 0) + (step.off_s or 0) + _duration_s(step.steps or (), profiles)
        once_s += float(profiles[step].time_s[-1]) if step in profiles else 0
        endless = step.until != Until() and not (step.duration_s or step.count or step in profiles)
        total_s += math.inf if endless else once_s * (step.count or 1)
    return total_s


def _progress(duration_s: float, recorder: Recorder, cell: Cell) -> Callable[[], float | None]:
    """The share of the plan's time, or of the charge that the cell had, whichever is further on."""

    def share() -> float | None:
        reading, drawn = recorder.reading, max(recorder.tally.charge_ah / cell.capacity_ah, 0)
        by_charge = drawn / max(drawn + max(reading.soc, 0), 1e-9) if reading else 0
        return min(max(recorder.tally.duration_s / max(duration_s, 1), by_charge), 1)

    return share
