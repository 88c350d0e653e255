"""A cell's measured samples, as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Floats: TypeAlias = NDArray[np.float64]

ROOM_DEGC = 25.0


@dataclass(frozen=True, init=False, eq=False)
class Samples:
    """One log. Positive current charges, and holds for the interval that ends at its time stamp.

    `net_capacity_ah` is a cycler's own charge counter, where the log has one. `name` appears in messages.
    A single number for the temperature stands for every sample.
    """

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_degc: Floats
    net_capacity_ah: Floats | None
    name: str

    def __init__(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        voltage_v: ArrayLike,
        temperature_degc: ArrayLike = ROOM_DEGC,
        *,
        net_capacity_ah: ArrayLike | None = None,
        name: str = "samples",
    ) -> None:
        count = np.size(time_s)
        if count == 0:
            raise InputError(f"{name}: there are no samples. Give at least one.")
        if np.ndim(temperature_degc) == 0:
            temperature_degc = np.full(count, temperature_degc)
        columns = {
            "time_s": time_s,
            "current_a": current_a,
            "voltage_v": voltage_v,
            "temperature_degc": temperature_degc,
        }
        for key, values in columns.items():
            object.__setattr__(self, key, _column(f"{name}: {key}", values, count))
        counter = None if net_capacity_ah is None else _column(f"{name}: net_capacity_ah", net_capacity_ah, count)
        object.__setattr__(self, "net_capacity_ah", counter)
        object.__setattr__(self, "name", name)
        backwards = np.flatnonzero(self.time_s[1:] < self.time_s[:-1])
        if backwards.size:
            raise InputError(f"{name}: time runs backwards at index {backwards[0] + 1}. Sort or split the log.")

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def dt_s(self) -> Floats:
        """The interval that each sample ends; zero for the first."""
        return np.diff(self.time_s, prepend=self.time_s[0])

    def charge_ah(self) -> Floats:
        """Net charge since the first sample: the log's own counter if it has one, else integrated current."""
        if self.net_capacity_ah is not None:
            return np.asarray(self.net_capacity_ah - self.net_capacity_ah[0])
        return np.cumsum(self.current_a * self.dt_s) / 3600


def _column(place: str, values: ArrayLike, count: int) -> Floats:
    try:
        column = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{place} holds something that is not a number. Give numbers only.") from None
    if column.shape != (count,):
        raise InputError(f"{place} has shape {column.shape}. Give one value for each of the {count} time stamps.")
    bad = np.flatnonzero(~np.isfinite(column))
    if bad.size:
        raise InputError(f"{place} is {column[bad[0]]} at index {bad[0]}. Remove or mend that sample.")
    return column
