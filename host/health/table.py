"""Read a table that is not a log, with the log reader's handling of encodings, layouts, numbers and workbooks."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from bms_core.errors import InputError
from bms_core.samples import Floats

from ..logs.body import Body, read_body
from ..logs.columns import Column
from ..logs.header import Search, position
from ..logs.options import LogOptions
from ..logs.source import open_table
from ..logs.spec import Spec
from ..logs.table import Block, Header, Row, Table
from ..logs.vocabulary import Unit, squeeze
from ..logs.wording import listed, quoted


@dataclass(frozen=True)
class Field:
    """A kind of column. `names` are patterns for a squeezed header, the most trusted first; `example` is one name.

    The first of `units` is assumed where none is stated, unless `implied` has one for that name. A field with no
    units holds words.
    """

    example: str
    names: tuple[str, ...]
    units: Mapping[str, Unit] | None = None
    implied: Mapping[str, Unit] | None = None


@dataclass(frozen=True)
class Found:
    """A field's column. `unit` is None where the header states none; `negated` is for a header such as -Im(Z).

    A `clock` column holds readings such as 1:30, which are read in the unit of their last field.
    """

    index: int
    rank: int
    unit: Unit | None
    negated: bool
    clock: bool = False


@dataclass(frozen=True)
class Layout(Search):
    """The fields of one kind of table. Any one of `enough` makes a table.

    `columns` is the user's option, and `unnamed` is the order that is assumed without a header.
    """

    fields: Mapping[str, Field]
    enough: Sequence[tuple[str, ...]]
    columns: str | None
    unnamed: tuple[str, ...]

    def score(self, names: Row) -> tuple[bool, int]:
        found = self._find(self._renamed(names) if "=" in (self.columns or "") else names, [""] * len(names))
        return any(found.keys() >= set(keys) for keys in self.enough), len(found)

    def locate(self, header: Header, notes: list[str]) -> dict[str, Found]:
        """Each field's column, if the table has one."""
        names = header.names
        if self.columns and "=" not in self.columns:
            names = [name.strip() for name in self.columns.split(",")]
            if len(names) != len(header.names):
                raise InputError(
                    f"--columns names {len(names)} columns, but the table has {len(header.names)}. "
                    "Give one entry for each, with - to skip one, or use NAME=HEADER."
                )
        elif self.columns:
            names = self._renamed(names)
            for _, given in self._pairs():
                if position(header.names, given) is None:
                    raise InputError(f"--columns names the header {quoted(given)}. Use one of {listed(header.names)}.")
        elif not any(names) and len(names) == len(self.unnamed):
            names = [self.fields[key].example for key in self.unnamed]
            notes.append(f"There is no header. Assumed {','.join(names)}; --columns names others.")
        return self._find(names, header.units)

    def _pairs(self) -> list[tuple[str, str]]:
        entries = (entry.partition("=") for entry in re.split(r",(?=[^,=]*=)", self.columns or ""))
        return [(name.strip(), header.strip()) for name, _, header in entries]

    def _renamed(self, names: Row) -> Row:
        """The user's names in place of their headers, and no rivals to them."""
        given = {position(names, header): name for name, header in self._pairs()}
        settled = self._find(list(given.values()), [""] * len(given)).keys()
        return [
            given.get(index, "" if settled & self._find([name], [""]).keys() else name)
            for index, name in enumerate(names)
        ]

    def _find(self, names: Row, units: Row) -> dict[str, Found]:
        found: dict[str, Found] = {}
        for index, (name, unit) in enumerate(zip(names, units, strict=True)):
            for key, field in self.fields.items():
                match = _match(field, index, name, unit) if 0 < len(name) <= 80 else None
                if match and (key not in found or match.rank < found[key].rank):
                    found[key] = match
        return found


def layout(
    fields: Mapping[str, Field], enough: Sequence[tuple[str, ...]], unnamed: tuple[str, ...], options: LogOptions
) -> Layout:
    return Layout(tuple(fields), enough[0], Spec(), fields, enough, options.columns, unnamed)


def _match(field: Field, index: int, header: str, unit_cell: str) -> Found | None:
    negated = re.match(r"(?i)\s*(?:[-\u2212\u2013]|neg(?:ative)?|minus)[\s_]*", header)
    # Primes tell Z' from Z'', and would not survive squeezing.
    text = re.sub(r"['\u2032\u2019]{2}|[\"\u2033]", "imag", header[negated.end() if negated else 0 :])
    text, units = squeeze(re.sub(r"['\u2032\u2019]", "real", text)), field.units or {}
    for rank, pattern in enumerate(field.names):
        for spelling in ("", *units):
            if text.endswith(spelling) and re.fullmatch(pattern, name := text.removesuffix(spelling)):
                unit = units.get(spelling or squeeze(unit_cell)) or (field.implied or {}).get(name)
                return Found(index, rank, unit, bool(negated))
    return None


@dataclass(frozen=True, eq=False)
class Columns:
    """Numbers in SI units, with NaN for the gaps in optional fields, and words."""

    numbers: dict[str, Floats]
    words: dict[str, list[str]]
    body: Body


@contextmanager
def opened(path: str, search: Layout, sheet: str | None, notes: list[str]) -> Iterator[Table]:
    """The file's table. Errors within the block are given the file's name."""
    try:
        with open_table(path, search, sheet, notes, lambda _: None) as table:
            yield table
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_fields(
    table: Table, search: Layout, found: Mapping[str, Found], needed: Collection[str], notes: list[str]
) -> Columns:
    """Read the fields that `Layout.locate` found. Every row must have those that are `needed`."""
    header, seen = table.header, list[Block]()
    columns = {
        key: _column(header, key, where, units)
        for key, where in found.items()
        if (units := search.fields[key].units) is not None
    }
    worded = {key: where.index for key, where in found.items() if key not in columns}

    def blocks(indexes: Sequence[int], numeric: Collection[int]) -> Iterator[Block]:
        for block in table.blocks(sorted({*indexes, *worded.values()}), numeric):
            seen.append(own := _within_table(block, header.indent))
            yield own
            if own is not block:
                return

    body = read_body(replace(table, blocks=blocks), list(columns.values()), [columns[key] for key in needed], notes)
    numbers = {}
    for key, column in columns.items():
        if column.index in body.garbled:
            raise InputError(body.garbled[column.index])
        units = search.fields[key].units or {}
        unit = column.unit or next(iter(units.values()))
        if column.unit is None and key in needed and len(units) > 1:
            notes.append(f"{quoted(column.label)} has no unit. Assumed {unit.symbol}; --columns can name one.")
        numbers[key] = unit.to_si(body.values[column.index]) * (-1 if found[key].negated else 1)
    rows = np.searchsorted(np.concatenate([block.places for block in seen]), body.places)
    words = {}
    for key, index in worded.items():
        cells = [str(cell or "").strip() for block in seen for cell in block.cells[index]]
        words[key] = [cells[row] for row in rows]
    return Columns(numbers, words, body)


def _column(header: Header, key: str, where: Found, units: Mapping[str, Unit]) -> Column:
    """A unit may also be typed into each cell, as in 1.1 Ah."""
    column = Column(where.index, header.label(where.index), key, where.unit, where.rank, None)
    if where.clock:
        return replace(column, form="clock", unit=Unit("s"), rank=-1)
    typed = re.fullmatch(r".*\d\s*([^\d\s.,()+-]+)", header.sample[0][where.index][-40:]) if header.sample else None
    if typed and (unit := units.get(squeeze(typed[1]))) and where.unit in (None, unit):
        return replace(column, unit=unit, suffix=typed[1])
    return column


def _within_table(block: Block, indent: int) -> Block:
    """Gamry indents a table's rows, and the first line at the margin begins something else."""
    if indent:
        outside = (block.cells[0].cast(str).str.strip_chars().fill_null("") != "").arg_true()
        if len(outside):
            return Block(
                {index: cells[: outside[0]] for index, cells in block.cells.items()}, block.places[: outside[0]]
            )
    return block
