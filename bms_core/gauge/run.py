"""Run a gauge in SI units, over whole arrays or one sample at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from ..cell.keys import SOC_RANGE_PCT
from ..cell.schema import Cell
from ..cell.tables import kernel_tables
from ..errors import InputError
from ..samples import ROOM_DEGC, Floats, Samples
from .records import SAMPLE, Engine, EngineFactory, Flag, Guess, Records

# Imported on first use, so that the `c` engine never loads numba.
ENGINES = {
    "c": ("bms_core.gauge.native", "NativeEngine"),
    "reference": ("bms_core.reference", "ReferenceEngine"),
    "float": ("bms_core.gauge.floating", "FloatEngine"),
}
_INT32 = np.iinfo(np.int32)


@dataclass(frozen=True)
class Reading:
    """The gauge's answer to one sample. SOCs are fractions, and the bound is three standard deviations."""

    soc: float
    soc_bound: float
    counted_soc: float
    model_voltage_v: float
    flags: Flag


@dataclass(frozen=True, eq=False)
class Trace:
    """A `Reading` for each sample, as arrays."""

    soc: Floats
    soc_bound: Floats
    counted_soc: Floats
    model_voltage_v: Floats
    flags: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.soc)

    def __getitem__(self, index: int) -> Reading:
        values = (self.soc, self.soc_bound, self.counted_soc, self.model_voltage_v)
        soc, bound, counted, model = (float(column[index]) for column in values)
        return Reading(soc, bound, counted, model, Flag(int(self.flags[index])))


class Gauge:
    """A gauge that keeps its state. It takes samples one at a time or in batches, with the same result.

    Without `soc0` it starts from the first voltage. `soc0` alone is a guess that may be far off; with
    `soc0_bound` (three standard deviations) it is trusted that far.
    """

    def __init__(
        self,
        cell: Cell,
        soc0: float | None = None,
        *,
        soc0_bound: float | None = None,
        engine: str | EngineFactory = "c",
    ) -> None:
        self._engine = open_engine(engine, cell, soc0, soc0_bound)
        self._last_time_s: float | None = None

    def step(self, time_s: float, current_a: float, voltage_v: float, temperature_degc: float = ROOM_DEGC) -> Reading:
        """Take the sample with this time stamp. Its current holds since the one before, and positive charges."""
        return self.run(Samples([time_s], [current_a], [voltage_v], temperature_degc))[0]

    def run(self, samples: Samples) -> Trace:
        """Take the samples that follow."""
        readings = self._engine.run(quantise(samples, self._last_time_s))
        self._last_time_s = float(samples.time_s[-1])
        soc, bound, counted, model = (
            readings[key] / 1e6 for key in ("soc_ppm", "bound_ppm", "counted_ppm", "model_uv")
        )
        return Trace(soc, bound, counted, model, readings["flags"].astype(np.int32))


def replay(
    cell: Cell,
    samples: Samples,
    soc0: float | None = None,
    *,
    soc0_bound: float | None = None,
    engine: str | EngineFactory = "c",
) -> Trace:
    """Run a new `Gauge` over a whole log, after checking that the log can be this cell's."""
    check_belongs(cell, samples)
    return Gauge(cell, soc0, soc0_bound=soc0_bound, engine=engine).run(samples)


def open_engine(engine: str | EngineFactory, cell: Cell, soc0: float | None, soc0_bound: float | None) -> Engine:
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
        return engine(kernel_tables(cell), guess)
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r}. Use one of {', '.join(ENGINES)}.")
    module, name = ENGINES[engine]
    factory: EngineFactory = getattr(import_module(module), name)
    return factory(kernel_tables(cell), guess)


def quantise(samples: Samples, last_time_s: float | None = None) -> Records:
    """Round samples to the kernel's units. Time stamps are rounded, not intervals, so no time is lost."""
    stamps_ms = np.rint(samples.time_s * 1e3)
    dt_ms = np.diff(stamps_ms, prepend=stamps_ms[0] if last_time_s is None else np.rint(last_time_s * 1e3))
    if dt_ms[0] < 0:
        raise InputError(
            f"{samples.name}: time runs back from {last_time_s} to {samples.time_s[0]} s. Use a new Gauge."
        )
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
    if np.mean((voltage_v < 0.9 * low_v) | (voltage_v > 1.03 * high_v)) > 0.2:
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
