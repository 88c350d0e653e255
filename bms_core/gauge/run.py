"""Run a gauge in SI units, over whole arrays or one sample at a time."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..cell.keys import SOC_RANGE_PCT
from ..cell.schema import Cell
from ..cell.tables import kernel_tables
from ..errors import InputError
from ..samples import ROOM_DEGC, Samples
from .records import SAMPLE, Charger, Engine, EngineFactory, Guess, Records
from .resume import Resume, restore, wake
from .trace import Reading, Trace, to_trace

# Imported on first use, so that the `c` engine never loads numba.
ENGINES = {
    "c": ("bms_core.gauge.native", "NativeEngine"),
    "reference": ("bms_core.reference", "ReferenceEngine"),
    "float": ("bms_core.floating", "FloatEngine"),
}
_LARGEST_BATCH = 16_384
_INT32 = np.iinfo(np.int32)


class Gauge:
    """A gauge that keeps its state. It takes samples one at a time or in batches, with the same result.

    Without `soc0` it starts from the first voltage. `soc0` alone is a guess that may be far off; with
    `soc0_bound` (three standard deviations) it is trusted that far. `resume` starts it from a saved record instead,
    and `resumed` then says how, once a sample has come. `gauge_only` leaves out the kernel's other modules.
    `voltage_only` is for a product with no current sensor: the samples' current is then ignored.
    """

    def __init__(
        self,
        cell: Cell,
        soc0: float | None = None,
        *,
        soc0_bound: float | None = None,
        engine: str | EngineFactory = "c",
        gauge_only: bool = False,
        resume: Resume | None = None,
        voltage_only: bool = False,
    ) -> None:
        if resume is not None and soc0 is not None:
            raise InputError("A saved state holds its own SOC. Give it or a starting SOC, and not both.")
        if resume is not None and abs(resume.sleep_current_a) > cell.capacity_ah:
            raise InputError(f"{resume.sleep_current_a:g} A is no sleep. Give amperes, so -0.00002 for 20 uA.")
        self.cell = cell
        self.engine = open_engine(engine, cell, soc0, soc0_bound, gauge_only)
        self.voltage_only = voltage_only
        self.resumed: str | None = None
        self._resume = resume
        self._clock_ms = None if resume is None else restore(self.engine, resume)

    def step(
        self,
        time_s: float,
        current_a: float,
        voltage_v: float,
        temperature_degc: float = ROOM_DEGC,
        *,
        charger: Charger = Charger.UNKNOWN,
    ) -> Reading:
        """Take the sample with this time stamp. Its current holds since the one before, and positive charges."""
        return self.run(Samples([time_s], [current_a], [voltage_v], temperature_degc), charger=charger)[0]

    def run(
        self, samples: Samples, progress: Callable[[float], None] | None = None, *, charger: ArrayLike = Charger.UNKNOWN
    ) -> Trace:
        """Take the samples that follow. `progress` is called with the share that is done.

        `charger` is what a charger's status pin says, for all samples or for each. Only `voltage_only` uses it.
        """
        first_ms, last_ms = (round(1e3 * float(samples.time_s[at])) for at in (0, -1))
        if self._resume is None and self._clock_ms is not None and first_ms < self._clock_ms:
            back = f"from {self._clock_ms / 1e3:g} to {samples.time_s[0]:g} s"
            raise InputError(f"{samples.name}: time runs back {back}. Use a new Gauge.")
        records, chargers = quantise(samples), chargers_for(samples, charger) if self.voltage_only else None
        answers = self.take(records[:1], first_ms, chargers)
        if len(records) > 1:
            answers = self._take_rest(answers, records, chargers, progress)
        self._clock_ms = last_ms
        return to_trace(answers, self.cell.window()[1])

    def clear_faults(self) -> None:
        """End a latch, and any wait for a fault that kept returning. A fault whose cause is still there stays."""
        self.engine.clear_faults()

    def new_cell(self) -> None:
        """A new cell was fitted: forget the SOC, the health and the faults, and start from the next voltage."""
        self.engine.new_cell()
        self._resume = self._clock_ms = None

    def save(self) -> bytes:
        """The record that `bms_save` makes of the state, with the last time stamp in ms as its clock."""
        return self.engine.save(min(max(self._clock_ms or 0, -(2**63)), 2**63 - 1))

    def take(self, sample: Records, time_ms: int, chargers: NDArray[np.int32] | None = None) -> Records:
        """`step` in the kernel's own units: one `SAMPLE` record, whose `dt_ms` is filled in from its time stamp."""
        dt_ms = 0 if self._clock_ms is None else time_ms - self._clock_ms
        if self.voltage_only:
            sample["current_ua"], chargers = 0, np.zeros(1, np.int32) if chargers is None else chargers
        if self._resume is not None:
            dt_ms, self.resumed = wake(self.engine, self._resume, dt_ms, sample)
            self._resume = None
        sample["dt_ms"], self._clock_ms = min(dt_ms, _INT32.max), time_ms
        return run_rows(self.engine, sample, chargers, slice(1))

    def _take_rest(
        self,
        first: Records,
        records: Records,
        chargers: NDArray[np.int32] | None,
        progress: Callable[[float], None] | None,
    ) -> Records:
        answers = np.empty(len(records), f"V{first.itemsize}")  # numpy copies bytes far faster than named fields.
        answers[:1] = first.view(answers.dtype)
        for rows in batches(1, len(records), progress):
            answers[rows] = run_rows(self.engine, records, chargers, rows).view(answers.dtype)
        return answers.view(first.dtype)


def replay(
    cell: Cell,
    samples: Samples,
    soc0: float | None = None,
    *,
    soc0_bound: float | None = None,
    engine: str | EngineFactory = "c",
    gauge_only: bool = False,
    voltage_only: bool = False,
    charger: ArrayLike = Charger.UNKNOWN,
) -> Trace:
    """Run a new `Gauge` over a whole log, after checking that the log can be this cell's."""
    check_belongs(cell, samples)
    gauge = Gauge(cell, soc0, soc0_bound=soc0_bound, engine=engine, gauge_only=gauge_only, voltage_only=voltage_only)
    return gauge.run(samples, charger=charger)


def chargers_for(samples: Samples, charger: ArrayLike) -> NDArray[np.int32]:
    """One `Charger` for each sample."""
    if np.shape(charger) not in ((), (len(samples),)) or not np.isin(charger, list(Charger)).all():
        raise InputError(
            f"{samples.name}: give the charger's status as 0 unknown, 1 off, 2 on or 3 done, for each row."
        )
    return np.broadcast_to(np.asarray(charger, np.int32), len(samples))


def run_rows(
    engine: Engine, records: Records, chargers: NDArray[np.int32] | None, rows: slice, states: Records | None = None
) -> Records:
    """With `chargers`, the engine runs with no current sensor."""
    if chargers is None:
        return engine.run(records[rows], states)
    return engine.run_voltage(records[rows], chargers[rows], states)


def batches(first: int, stop: int, progress: Callable[[float], None] | None) -> Iterator[slice]:
    """Slices that each take a moment on whatever engine runs them, so that progress and Ctrl-C are never far off."""
    size = 16 if progress else _LARGEST_BATCH
    while first < stop:
        rows, began = slice(first, min(first + size, stop)), time.monotonic()
        yield rows
        first, size = rows.stop, min(size * (8 if time.monotonic() - began < 0.05 else 1), _LARGEST_BATCH)
        if progress:
            progress(first / stop)


def open_engine(
    engine: str | EngineFactory, cell: Cell, soc0: float | None, soc0_bound: float | None, gauge_only: bool = False
) -> Engine:
    """Start a gauge on an engine, given by its name or its class."""
    guess = None
    if soc0 is not None:
        if not SOC_RANGE_PCT[0] / 100 <= soc0 <= SOC_RANGE_PCT[1] / 100:
            raise InputError(f"soc0 is {soc0:g}. Give a fraction between -0.05 and 1.05.")
        if soc0_bound is not None and not 0 <= soc0_bound <= 1:
            raise InputError(f"soc0_bound is {soc0_bound:g}. Give a fraction between 0 and 1.")
        guess = Guess(round(soc0 * 1e6), 0 if soc0_bound is None else max(math.ceil(soc0_bound * 1e6), 1))
    elif soc0_bound is not None:
        raise InputError("A bound on the starting SOC needs that SOC. Give both.")
    if callable(engine):
        return engine(kernel_tables(cell), guess, gauge_only)
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r} here. Use {', '.join(ENGINES)}, or see bms_host.find_engine.")
    module, name = ENGINES[engine]
    factory: EngineFactory = getattr(import_module(module), name)
    return factory(kernel_tables(cell), guess, gauge_only)


def quantise(samples: Samples) -> Records:
    """Round samples to the kernel's units. Time stamps are rounded, not intervals, so no time is lost."""
    stamps_ms = np.rint(samples.time_s * 1e3)
    dt_ms = np.diff(stamps_ms, prepend=stamps_ms[0])
    records = np.empty(len(samples), SAMPLE)
    for key, values, per_unit in (
        ("dt_ms", dt_ms, 1),
        ("current_ua", samples.current_a, 1e6),
        ("voltage_uv", samples.voltage_v, 1e6),
        ("temperature_mdegc", samples.temperature_degc, 1e3),
    ):
        records[key] = np.clip(np.rint(values * per_unit), _INT32.min, _INT32.max)
    return records


def check_belongs(cell: Cell, samples: Samples) -> None:
    """Refuse a log that is mostly far outside the cell's voltages, currents or any cell's temperatures."""
    low_v, high_v = cell.limits.voltage_min_v, cell.limits.voltage_max_v
    voltage_v = samples.voltage_v
    # A cell that has sunk in storage is still this cell, and so is one whose file has only the product's window.
    sunken = voltage_v.max() >= low_v or _barely_used(cell, samples)
    top_v = max(high_v, float(np.max(cell.model.ocv_v, axis=0)[np.array(cell.model.soc_pct) <= 100].max(initial=0)))
    if np.mean(((voltage_v < 0.9 * low_v) & (not sunken)) | (voltage_v > 1.03 * top_v)) > 0.2:
        raise InputError(
            f"{samples.name}: its voltages run from {voltage_v.min():.4g} to {voltage_v.max():.4g} V, but the cell "
            f"{cell.name} works between {low_v:g} and {high_v:g} V. Choose the right cell, or check the voltage's unit."
        )
    if np.mean(np.abs(samples.current_a) > 64 * cell.capacity_ah) > 0.2:
        raise InputError(
            f"{samples.name}: its currents reach {np.abs(samples.current_a).max():.4g} A, over 64C for the "
            f"{cell.capacity_ah:g} Ah cell {cell.name}. Choose the right cell, or check the current's unit."
        )
    if np.mean(samples.temperature_degc > 150) > 0.8:
        raise InputError(f"{samples.name}: its temperatures are above 150 degC. Check their unit.")


def _barely_used(cell: Cell, samples: Samples) -> bool:
    """Whether a log shows a cell at rest or on a precharge, at a voltage to which one can sink."""
    gentle = -0.02 * cell.capacity_ah <= samples.current_a.min() and samples.current_a.max() <= 0.2 * cell.capacity_ah
    return bool(gentle and samples.voltage_v.max() > 0.1 * cell.limits.voltage_max_v)
