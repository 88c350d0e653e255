"""Write logs as Battery Data Format CSV."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bms_core import Samples, Trace
from bms_core.textfile import replacing

from .read import Log

Columns: TypeAlias = Mapping[str, NDArray[Any]]

SAMPLE_LABELS = ("Test Time / s", "Current / A", "Voltage / V", "Surface Temperature / degC")
GAUGE_LABELS = ("SOC / %", "SOC Bound / %", "Counted SOC / %", "Model Voltage / V", "Flags")
TRUE_SOC_LABEL = "True SOC / %"

_CHUNK = 500_000


def write_log(
    path: str | os.PathLike[str],
    samples: Samples,
    trace: Trace | None = None,
    extra: Columns | None = None,
    progress: Callable[[float], None] | None = None,
) -> None:
    """Write one row for each sample, with the gauge's answers and `extra` columns. The file is replaced atomically."""
    import polars as pl

    with replacing(Path(path)) as scratch, scratch.open("wb") as file:
        for first in range(0, len(samples), _CHUNK):
            rows = slice(first, first + _CHUNK)
            columns = _columns(samples, trace, rows) | {name: values[rows] for name, values in (extra or {}).items()}
            pl.DataFrame(columns).write_csv(file, include_header=first == 0, float_scientific=False)
            if progress:
                progress(min(rows.stop / len(samples), 1.0))


def log_columns(log: Log) -> Columns:
    """What a log that was read holds beside its samples."""
    columns = {} if log.true_soc is None else {TRUE_SOC_LABEL: np.round(100 * log.true_soc, 4)}
    if log.cell_voltages_v is not None:
        columns |= {f"Cell {k} Voltage / V": volts for k, volts in enumerate(log.cell_voltages_v.T, 1)}
    return columns


def read_trace(path: Path) -> Trace:
    """Take the gauge's answers back from a log that a live run wrote."""
    import polars as pl

    with path.open("rb") as file:
        table = pl.read_csv(file, columns=list(GAUGE_LABELS))
    soc, bound, counted, model, flags = (table[label].to_numpy() for label in GAUGE_LABELS)
    return Trace(soc / 100, bound / 100, counted / 100, model, flags.astype(np.int32))


def _columns(samples: Samples, trace: Trace | None, rows: slice) -> dict[str, NDArray[Any]]:
    """Samples keep every digit, and the gauge's answers keep each step of the kernel."""
    measured = (samples.time_s, samples.current_a, samples.voltage_v, samples.temperature_degc)
    columns: dict[str, NDArray[Any]] = {label: x[rows] for label, x in zip(SAMPLE_LABELS, measured, strict=True)}
    if samples.net_capacity_ah is not None:
        columns["Net Capacity / Ah"] = samples.net_capacity_ah[rows]
    if trace is not None:
        percents = [np.round(100 * soc[rows], 4) for soc in (trace.soc, trace.soc_bound, trace.counted_soc)]
        answers: list[NDArray[Any]] = [*percents, np.round(trace.model_voltage_v[rows], 6), trace.flags[rows]]
        columns.update(zip(GAUGE_LABELS, answers, strict=True))
    return columns
