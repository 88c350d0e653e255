"""Measure what the kernel costs on a target."""

from __future__ import annotations

import shlex
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bms_core import Cell, InputError, Samples
from bms_core.cell.tables import kernel_tables
from bms_core.gauge.records import GAUGE, STATE, Guess
from bms_core.gauge.run import check_belongs, quantise, run_rows

from .emulated import EmulatedEngine
from .machine import PAINT, STACK_BYTES
from .toolchain import ALL_CALLS, GAUGE_CALLS, TARGETS, VOLTAGE_CALLS
from .workload import GUESS, workload

_SAMPLES = 3600


@dataclass(frozen=True)
class Footprint:
    """Flash is the code, with the compiler's helpers, and the tables. RAM is the state of one cell."""

    target: str
    modules: str
    compiler: str
    flags: str
    flash_bytes: int
    code_bytes: int
    table_bytes: int
    ram_bytes: int
    stack_bytes: int
    step_mean: float
    step_max: int
    step_unit: str
    samples: int


def measure_footprint(
    cell: Cell,
    target: str,
    samples: Samples | None = None,
    *,
    all_modules: bool = False,
    voltage_only: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Footprint:
    """Link the gauge alone, or the whole kernel, and run it over `samples` or an hour's drive from a wrong start."""
    if target not in TARGETS:
        raise InputError(f"There is no target {target!r}. Use one of {', '.join(TARGETS)}.")
    if samples is not None:
        check_belongs(cell, samples)
    words, records = kernel_tables(cell), quantise(workload(cell, _SAMPLES) if samples is None else samples)
    calls: tuple[str, ...] = ALL_CALLS if all_modules else GAUGE_CALLS
    if voltage_only:
        calls = tuple(VOLTAGE_CALLS.get(name, name) for name in calls)
    engine = EmulatedEngine(
        target, words, Guess(round(1e6 * GUESS)), not all_modules, bare=not all_modules, calls=calls
    )
    chargers = np.zeros(len(records), np.int32) if voltage_only else None
    machine, costs = engine.machine, np.empty(len(records), int)
    machine.write(machine.ram - STACK_BYTES, bytes([PAINT]) * STACK_BYTES)
    machine.count()
    for k in range(len(records)):
        run_rows(engine, records, chargers, slice(k, k + 1))
        costs[k] = machine.cost
        if progress:
            progress((k + 1) / len(records))
    if all_modules:
        engine.load(engine.save(0))
        engine.wake(3600, 0, records[-1:])
    stack_bytes = len(machine.read(machine.ram - STACK_BYTES, STACK_BYTES).lstrip(bytes([PAINT])))
    return Footprint(
        target=target,
        modules="all" if all_modules else "gauge",
        compiler=engine.compiler.version,
        flags=shlex.join(engine.compiler.flags),
        flash_bytes=engine.image.flash_bytes + words.nbytes,
        code_bytes=engine.image.flash_bytes,
        table_bytes=words.nbytes,
        ram_bytes=(STATE if all_modules else GAUGE).itemsize,
        stack_bytes=stack_bytes,
        step_mean=round(float(costs.mean()), 1),
        step_max=int(costs.max()),
        step_unit=machine.cost_unit,
        samples=len(records),
    )
