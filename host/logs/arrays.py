"""Files that hold typed columns, MATLAB and Parquet, as tables."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bms_core.errors import InputError

from . import limits
from .foreign import parsing
from .header import Search
from .table import SAMPLE_ROWS, Block, Header, Table
from .wording import listed, quoted

if TYPE_CHECKING:
    import polars as pl

_COMPRESSED = 15  # the type of a MAT-file's zlib element
_DEEPEST = 4


def parquet_table(data: bytes, search: Search) -> Table:
    import polars as pl

    with parsing("Parquet file"):
        scan = pl.scan_parquet(io.BytesIO(data))
        limits.check_rows(scan.select(pl.len()).collect().item())
        sample = scan.head(SAMPLE_ROWS).collect()

    def column(index: int) -> pl.Series:
        with parsing("Parquet file"):
            return scan.select(pl.nth(index)).collect().to_series()

    return _table(sample.columns, sample.get_columns(), column, search)


def matlab_table(data: bytes, search: Search, notes: list[str]) -> Table:
    import polars as pl
    from scipy.io import loadmat

    with parsing("MATLAB file"):
        _check_unpacked(data)
        groups = list(_groups("", loadmat(io.BytesIO(data), simplify_cells=True), 0))
    if not groups:
        raise InputError("it holds no vectors or matrix of numbers. Save one vector for each column, or export CSV.")
    groups.sort(key=lambda group: (search.score(group[1])[0], len(group[2][0])), reverse=True)
    source, names, vectors = groups[0]
    limits.check_rows(len(vectors[0]))
    if others := [other for other, fields, _ in groups[1:] if search.score(fields)[0]]:
        notes.append(f"Read the longest table, {quoted(source)}, and not {listed(others)}.")
    series = [pl.Series(v.astype(float) if v.dtype.kind in "fiub" else [str(cell) for cell in v]) for v in vectors]
    return _table(names, [cells.head(SAMPLE_ROWS) for cells in series], series.__getitem__, search)


def _check_unpacked(data: bytes) -> None:
    order = "<" if data[126:128] == b"IM" else ">"
    start, total = 128, 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        if kind == _COMPRESSED:
            # The element inside begins with its own length.
            tag = zlib.decompressobj().decompress(data[start + 8 : start + 1032], 8)
            total += struct.unpack(order + "II", tag)[1]
        start += 8 + size
    limits.check_unpacked(total, len(data), limits.IN_MEMORY_BYTES)


def _groups(source: str, fields: dict[str, Any], depth: int) -> Iterator[tuple[str, list[str], list[NDArray[Any]]]]:
    """Each set of equally long vectors in one struct, and each matrix: where it is, its names and its columns."""
    by_length: dict[int, dict[str, NDArray[Any]]] = {}
    for name, value in fields.items():
        path = f"{source}.{name}".lstrip(".")
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from _groups(path, value, depth + 1)
        elif isinstance(value, list) and depth < _DEEPEST:
            for number, item in enumerate(value, 1):
                if isinstance(item, dict):
                    yield from _groups(f"{path}({number})", item, depth + 1)
        elif isinstance(value, np.ndarray) and value.size and not name.startswith("__"):
            if value.ndim == 1 and value.dtype.kind in "fiubUO":
                by_length.setdefault(len(value), {})[name] = value
            elif value.ndim == 2 and value.dtype.kind in "fiu" and value.shape[1] <= limits.COLUMNS:
                yield path, [""] * value.shape[1], list(value.T)
    for vectors in by_length.values():
        yield source or "the variables", list(vectors), list(vectors.values())


def _table(names: list[str], tops: list[pl.Series], column: Callable[[int], pl.Series], search: Search) -> Table:
    if search.spec.by_position and len(search.spec.by_position) != len(names):
        raise InputError(f"it has {len(names)} columns. Give --columns one entry for each, with - to skip one.")
    with parsing("table"):
        texts = [_cells(top).cast(str).fill_null("").to_list() for top in tops]
    units = ["s" if top.dtype.is_temporal() else "" for top in tops]

    def read(columns: Sequence[int], numeric: Collection[int]) -> Iterator[Block]:
        with parsing("table"):
            cells = {index: _cells(column(index)) for index in columns}
        yield Block(cells, np.arange(1, len(cells[columns[0]]) + 1))

    return Table(Header(names, units, [list(row) for row in zip(*texts, strict=True)]), read, lambda row: f"row {row}")


def _cells(series: pl.Series) -> pl.Series:
    import polars as pl

    if series.dtype.is_numeric():
        return series.cast(pl.Float64)
    if series.dtype == pl.Duration:
        return series.dt.total_microseconds() / 1e6
    if series.dtype == pl.Datetime:
        return series.dt.epoch("us").cast(pl.Datetime("us")).cast(pl.String)
    if series.dtype.is_nested() or series.dtype == pl.Binary:
        return pl.Series([None] * len(series), dtype=pl.String)
    return series.cast(pl.String)
