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

Columns: TypeAlias = Mapping[str, NDArray[Any]]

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
            columns = log_columns(samples, trace, rows) | {name: values[rows] for name, values in (extra or {}).items()}
            pl.DataFrame(columns).write_csv(file, include_header=first == 0, float_scientific=False)
            if progress:
                progress(min(rows.stop / len(samples), 1.0))


def log_columns(samples: Samples, trace: Trace | None, rows: slice = slice(None)) -> dict[str, NDArray[Any]]:
    """The columns by their labels. Samples keep every digit, and the gauge's answers keep each step of the kernel."""
    columns: dict[str, NDArray[Any]] = {
        "Test Time / s": samples.time_s[rows],
        "Current / A": samples.current_a[rows],
        "Voltage / V": samples.voltage_v[rows],
        "Surface Temperature / degC": samples.temperature_degc[rows],
    }
    if samples.net_capacity_ah is not None:
        columns["Net Capacity / Ah"] = samples.net_capacity_ah[rows]
    if trace is not None:
        columns |= {
            "SOC / %": np.round(100 * trace.soc[rows], 4),
            "SOC Bound / %": np.round(100 * trace.soc_bound[rows], 4),
            "Counted SOC / %": np.round(100 * trace.counted_soc[rows], 4),
            "Model Voltage / V": np.round(trace.model_voltage_v[rows], 6),
            "Flags": trace.flags[rows],
        }
    return columns
