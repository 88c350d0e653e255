"""Gauge a series string: one gauge for each cell on a shared current, and the pack that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..samples import Samples
from .records import PACK, REPORT
from .run import Gauge, check_belongs
from .trace import Trace, to_trace

_MOST_CELLS = 1024


@dataclass(frozen=True, eq=False)
class StringTrace:
    """`pack` has the usable SOC and capacity, the worst cell's bound and health, and the cells' summed voltage.

    `weakest` is the index of the cell with the least charge. `bleed` has a column for each cell.
    """

    pack: Trace
    cells: tuple[Trace, ...]
    weakest: NDArray[np.int32]
    bleed: NDArray[np.bool_]


def replay_string(gauges: Sequence[Gauge], samples: Samples, voltages_v: ArrayLike) -> StringTrace:
    """Run each gauge on its column of `voltages_v`, with the time, current and temperature of `samples`."""
    columns = np.asarray(voltages_v, dtype=np.float64).T
    if columns.shape != (len(gauges), len(samples)) or not 1 <= len(gauges) <= _MOST_CELLS:
        raise InputError(
            f"{samples.name}: give one gauge and one column of voltages for each of 1 to {_MOST_CELLS} cells."
        )

    def of(voltage_v: ArrayLike) -> Samples:
        return Samples(samples.time_s, samples.current_a, voltage_v, samples.temperature_degc, name=samples.name)

    check_belongs(
        gauges[0].cell, of(np.median(columns, axis=0))
    )  # One dead cell or sense wire is the kernel's to flag.
    cells = tuple(gauge.run(of(voltage_v)) for gauge, voltage_v in zip(gauges, columns, strict=True))
    reports = np.empty(columns.T.shape, REPORT)
    for k, trace in enumerate(cells):
        if trace.reports is None:
            raise InputError("A string needs the kernel's modules, so the gauge cannot run alone.")
        reports[:, k] = trace.reports
    readings, bleed = gauges[0].engine.pack(reports)

    pack = np.zeros(len(samples), REPORT)
    for key in set(PACK.names or ()).intersection(REPORT.names or ()):
        pack[key] = readings[key]
    pack["capacity_uah"] = readings["usable_uah"]
    pack["model_uv"] = np.clip(reports["model_uv"].sum(axis=1, dtype=np.int64), 1 - 2**31, 2**31 - 1)
    pack["flags"] = np.bitwise_or.reduce(reports["flags"], axis=1)
    for key in ("bound_ppm", "resistance_ppm", "millicycles", "save_due"):
        pack[key] = reports[key].max(axis=1)
    for key in ("counted_ppm", "health_ppm"):
        pack[key] = reports[key].min(axis=1)
    return StringTrace(
        to_trace(pack, round(sum(gauge.cell.window()[1] for gauge in gauges), 6)),
        cells,
        readings["weakest"],
        bleed.astype(bool),
    )
