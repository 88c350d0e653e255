"""The kernel's answers in SI units. SOCs and other shares are fractions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..samples import Floats
from .records import Flag, Records

Value = TypeVar("Value")

MISFIT_SHARE = 0.024
"""A model that is mostly further than this share from the measured voltage is not that cell's."""

# Each field of `Battery`, the report's field that it comes from, and the kernel's units in one of its own.
BATTERY_FIELDS = {
    "capacity_ah": ("capacity_uah", 1e6),
    "health": ("health_ppm", 1e6),
    "resistance": ("resistance_ppm", 1e6),
    "cycles": ("millicycles", 1e3),
    "display": ("display_ppm", 1e6),
    "time_to_empty_s": ("to_empty_s", 1),
    "time_to_full_s": ("to_full_s", 1),
    "charge_limit_a": ("charge_ua", 1e6),
    "discharge_limit_a": ("discharge_ua", 1e6),
    "faults": ("faults", 1),
    "may_charge": ("may_charge", 1),
    "may_discharge": ("may_discharge", 1),
    "save_due": ("save_due", 1),
}


@dataclass(frozen=True, eq=False)
class Battery(Generic[Value]):
    """What the modules around the gauge say, as numbers or as arrays. docs/battery.md describes each."""

    capacity_ah: Value
    health: Value
    resistance: Value
    cycles: Value
    display: Value
    time_to_empty_s: Value
    time_to_full_s: Value
    charge_limit_a: Value
    discharge_limit_a: Value
    faults: Value
    may_charge: Value
    may_discharge: Value
    save_due: Value
    charge_voltage_v: Value | None = None


@dataclass(frozen=True)
class Reading:
    """The answer to one sample. The bound is three standard deviations. `battery` is None if only the gauge ran."""

    soc: float
    soc_bound: float
    counted_soc: float
    model_voltage_v: float
    flags: Flag
    battery: Battery[float] | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Trace:
    """A `Reading` for each sample, as arrays. `reports` holds the kernel's own integers, if the modules ran."""

    soc: Floats
    soc_bound: Floats
    counted_soc: Floats
    model_voltage_v: Floats
    flags: NDArray[np.int32]
    reports: Records | None = field(default=None, repr=False)
    top_v: float | None = None
    """The voltage that the product charges to, where that is known."""

    def __len__(self) -> int:
        return len(self.soc)

    def __getitem__(self, index: int) -> Reading:
        values = (self.soc, self.soc_bound, self.counted_soc, self.model_voltage_v)
        soc, bound, counted, model = (float(column[index]) for column in values)
        battery = None
        if self.reports is not None:
            battery = Battery(**{key: value.item() for key, value in _in_si(self.reports[index], self.top_v).items()})
        return Reading(soc, bound, counted, model, Flag(int(self.flags[index])), battery)

    @property
    def battery(self) -> Battery[NDArray[Any]] | None:
        """Converted on each use, since a long log's would take much memory."""
        return None if self.reports is None else Battery(**_in_si(self.reports, self.top_v))


def to_trace(answers: Records, top_v: float | None = None) -> Trace:
    """Convert an engine's `READING` or `REPORT` records."""
    soc, bound, counted, model = (answers[key] / 1e6 for key in ("soc_ppm", "bound_ppm", "counted_ppm", "model_uv"))
    reports = answers if "faults" in (answers.dtype.names or ()) else None
    return Trace(soc, bound, counted, model, answers["flags"].astype(np.int32), reports, top_v)


def _in_si(reports: Records, top_v: float | None) -> dict[str, Any]:
    values = {key: reports[name] / unit if unit > 1 else reports[name] for key, (name, unit) in BATTERY_FIELDS.items()}
    return values if top_v is None else values | {"charge_voltage_v": top_v * reports["may_charge"]}
