"""A log's current or power, as the load of a simulation."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from bms_core import Cell, Gauge, InputError
from bms_core.cell.keys import SOC_RANGE_PCT
from bms_core.samples import ROOM_DEGC, Floats
from bms_core.simulate import Simulation, simulate
from bms_core.simulate.run import Cells, Progress

from ..logs import LogOptions, read_columns
from ..logs.options import AUTOMATIC


@dataclass(frozen=True, eq=False)
class Load:
    """Amperes, or watts if `is_power`. The measured voltage and the true SOC are there if the file has them."""

    time_s: Floats
    values: Floats
    is_power: bool
    temperature_degc: Floats | float
    voltage_v: Floats | None
    true_soc: Floats | None
    notes: tuple[str, ...]

    def soc0(self, cell: Cell, share: float = 1.0) -> tuple[float, str]:
        """Where a cell that carries this share of the load starts, and how that is known."""
        if self.true_soc is not None:
            return float(np.clip(100 * self.true_soc[0], *SOC_RANGE_PCT)) / 100, "the log's true SOC"
        limits = cell.limits
        if self.voltage_v is None or not 0.9 * limits.voltage_min_v < self.voltage_v[0] < 1.03 * limits.voltage_max_v:
            return 1.0, "for want of a voltage of this cell"
        voltage_v = float(self.voltage_v[0])
        current_a = share * float(self.values[0]) / (voltage_v if self.is_power else 1)
        first = Gauge(cell).step(0.0, current_a, voltage_v, float(np.ravel(self.temperature_degc)[0]))
        return first.soc, "from the log's first voltage"


def read_load(path: str | os.PathLike[str], options: LogOptions = AUTOMATIC, scale: float = 1.0) -> Load:
    """Read any log or profile that has a time and a current or a power, and multiply that by `scale`."""
    if not 0 < abs(scale) < math.inf:
        raise InputError(f"The scale is {scale:g}. Give the factor by which to multiply the load.")
    wanted = ("time", "current", "voltage", "temperature", "true_soc")
    try:
        found, notes = read_columns(path, wanted, ("time", "current"), options)
    except InputError as no_current:
        # Only now is a power looked at, so that a flaw in that column cannot spoil a log that has a current.
        try:
            found, notes = read_columns(path, wanted, ("time", "power"), options)
        except InputError:
            raise no_current from None
    is_power, given = "current" not in found, options.temperature_degc
    if given is not None and "temperature" in found:
        notes += ("--temperature is not used, because the log has a temperature of its own.",)
    values = scale * found["power" if is_power else "current"]
    degc = found.get("temperature", ROOM_DEGC if given is None else given)
    return Load(found["time"], values, is_power, degc, found.get("voltage"), found.get("true_soc"), notes)


def simulate_load(load: Load, cells: Cells, progress: Progress | None = None) -> Simulation:
    """Put a log's load on a full cell or on `Branch`es in parallel, at the log's own time stamps."""
    run = simulate(cells, load.time_s, load.values, load.temperature_degc, is_power=load.is_power, progress=progress)
    notes = load.notes
    if run.tripped:
        notes += (
            f"Only {len(run.samples):,} of its {len(load.time_s):,} samples fit the cell. "
            "Check the starting SOC, the capacity and the sign of the current.",
        )
    return replace(run, notes=notes)
