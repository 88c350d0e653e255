"""What a user's own firmware logged, as an engine to compare with."""

from __future__ import annotations

import csv
import os
import re
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from itertools import chain
from pathlib import Path

import numpy as np

from bms_core import InputError
from bms_core.cell.tables import Words
from bms_core.gauge.native import NativeEngine
from bms_core.gauge.records import Guess, Records

from ..logs.encoding import line_blocks
from ..logs.limits import IN_MEMORY_BYTES, check_size
from ..logs.write import ANSWER_COLUMNS
from .outside import OutsideEngine

_HEADER_LINES = 200


def _squeezed(name: str) -> str:
    return re.sub(r"[^a-z%]", "", name.lower())


# A column has the name of a field of the kernel's report, or the label that `bms replay` gives it.
_NAMES = {_squeezed(label): found for label, found in ANSWER_COLUMNS.items()}
_NAMES |= {_squeezed(key): (key, 0) for key, _ in ANSWER_COLUMNS.values()}


@dataclass(frozen=True, eq=False)
class Results:
    """One row for each sample, in the kernel's units. `coarse` has the last digit's size in each rounded column."""

    name: str
    rows: Records
    coarse: dict[str, int]
    ignored: tuple[str, ...]
    """The columns that name no result."""
    rounded: dict[str, int] = field(default_factory=dict)
    """Those of `coarse` in which a comparison had to allow for the missing digits."""

    def __call__(self, words: Words, guess: Guess | None, gauge_only: bool) -> _ResultsEngine:
        return _ResultsEngine(self, NativeEngine(words, guess, gauge_only))


class _ResultsEngine(OutsideEngine):
    def __init__(self, results: Results, kernel: NativeEngine) -> None:
        self._results, self._kernel, self._done = results, kernel, 0

    def run(self, samples: Records, states: Records | None = None) -> Records:
        """A value that was logged with too few digits stands for the kernel's, if it is that value rounded or cut."""
        rows, exact = self._results.rows[self._done : self._done + len(samples)].copy(), self._kernel.run(samples)
        self._done += len(samples)
        for key in set(self._results.coarse).intersection(exact.dtype.names or ()):
            near = (rows[key] != exact[key]) & (np.abs(rows[key] - exact[key]) < self._results.coarse[key])
            if near.any():
                rows[key][near], self._results.rounded[key] = exact[key][near], self._results.coarse[key]
        return rows


def read_results(path: str | os.PathLike[str], samples: int) -> Results:
    """Read a firmware's answers to a log of `samples` rows. Lines before the header, and empty ones, are skipped."""
    try:
        check_size(Path(path).stat().st_size, IN_MEMORY_BYTES)
        lines = b"".join(line_blocks(Path(path).read_bytes(), iter(()), [])).decode().split("\n")
        rows, coarse, ignored = _parse(lines)
    except OSError as error:
        raise InputError(f"{path}: cannot read the results ({error.strerror}). Check the path.") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if len(rows) != samples:
        raise InputError(
            f"{path}: it has {len(rows):,} rows, and the log has {samples:,}. Log one row for each sample."
        )
    return Results(str(path), rows, coarse, ignored)


def _parse(lines: list[str]) -> tuple[Records, dict[str, int], tuple[str, ...]]:
    for first, line in enumerate(lines[:_HEADER_LINES], 1):  # noqa: B007
        separator = max(",;\t", key=line.count)
        names = next(csv.reader([line], delimiter=separator), [])
        header = [_NAMES.get(_squeezed(name)) for name in names]
        if any(header):
            break
    else:
        raise InputError("no header names a result. Use the fields of bms_reading, such as soc_ppm, or `SOC / %`.")
    columns = {found[0]: (at, found[1]) for at, found in enumerate(header) if found}
    rows, finest = [], dict.fromkeys(columns, 10**9)
    # With one column there is no separator to find, and a comma can only be a decimal one.
    body = csv.reader(lines[first:], delimiter=separator if len(header) > 1 else "\t")
    for number, cells in enumerate(body, first + 1):
        if not "".join(cells).strip():
            continue
        row = []
        for key, (at, digits) in columns.items():
            text = next(chain(cells[at:], [""])).strip()
            try:
                value = Decimal(text.replace(",", ".")).scaleb(digits)
                row.append(int(min(max(value, Decimal(-(2**62))), Decimal(2**62)).to_integral_value()))
                finest[key] = min(finest[key], 10 ** min(max(int(value.as_tuple().exponent), 0), digits))
            except (ArithmeticError, InvalidOperation, ValueError):
                raise InputError(f"line {number} has {text[:20]!r} for {key}. Mend it, or log the run again.") from None
        rows.append(tuple(row))
    ignored = tuple(name.strip() for name, found in zip(names, header, strict=True) if name.strip() and not found)
    return (
        np.array(rows, [(key, "<i8") for key in columns]),
        {key: step for key, step in finest.items() if step > 1},
        ignored,
    )
