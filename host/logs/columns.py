"""Decide which columns may hold each quantity, and how their cells are written."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from bms_core.errors import InputError

from .clock import CLOCK, DATE
from .header import STAND_INS, Search, position
from .table import Header
from .vocabulary import QUANTITIES, WHOLE_TEST_TIME, Meaning, Unit, meanings, squeeze
from .wording import listed, quoted

Form: TypeAlias = Literal["number", "clock", "date", "state"]

TIMES = ("time", "step_time", "date")

_SEVERAL = {"temperature": 16, "cell_voltage": 1024, "state": 3}
_SUFFIX = re.compile(r".*\d\s*([^\d\s.,()+-]+)")
_NO_UNIT = ("", "na", "none", "nan")


@dataclass(frozen=True)
class Column:
    """`suffix` is a unit that is typed into the cells. `rank` is -1 for a column that the user named."""

    index: int
    label: str
    quantity: str
    unit: Unit | None
    rank: int
    number: int | None
    form: Form = "number"
    suffix: str = ""

    @property
    def named(self) -> bool:
        return self.rank < 0

    def option(self, *units: str) -> str:
        """The values of `--columns` that would settle this column's unit."""
        label = self.label if self.label.isprintable() else squeeze(self.label)
        quantity = self.quantity if self.number is None or self.quantity != "cell_voltage" else f"cell_{self.number}"
        if re.fullmatch(r"column \d+", label):
            return " or ".join(f"{quantity}_{unit}" for unit in units) + " in --columns"
        entries = [f"{quantity}_{unit}={label}" for unit in units]
        return "--columns " + " or ".join(entry if re.fullmatch(r"[\w=]+", entry) else repr(entry) for entry in entries)


def choose_columns(header: Header, search: Search, notes: list[str]) -> dict[str, list[Column]]:
    """The columns worth reading for each quantity, the best first."""
    candidates = _candidates(header, search)
    wanted = list(search.wanted)
    if "time" in wanted:
        wanted += _clocks(candidates)
    if "current" in wanted:
        wanted.append("state")
    chosen: dict[str, list[Column]] = {}
    taken: set[int] = set()
    for quantity in sorted(set(wanted), key=list(QUANTITIES).index):
        columns = [column for column in candidates.get(quantity, []) if column.index not in taken]
        if columns:
            chosen[quantity] = columns[: _SEVERAL.get(quantity, 1)]
            taken.update(column.index for column in chosen[quantity])
            rivals = [column.label for column in columns[1:] if column.rank == columns[0].rank]
            if rivals and quantity in search.required and columns[0].label not in ("t", "T"):
                notes.append(
                    f"Took {quantity} from {quoted(columns[0].label)}, not {listed(rivals)}. --columns chooses."
                )
    missing = [name for name in search.required if not any(key in chosen for key in (name, *STAND_INS.get(name, ())))]
    if missing:
        raise _missing(header, missing, search)
    return chosen


def is_from_cycler(header: Header) -> bool:
    return {"step", "cycle"} <= {meaning.quantity for name in header.names for meaning in meanings(name)}


def _clocks(candidates: dict[str, list[Column]]) -> list[str]:
    """The other columns that time needs. A test's own clock in a known unit needs none."""
    time = next(iter(candidates.get("time", [])), None)
    if time and (time.unit or time.form != "number") and time.rank == WHOLE_TEST_TIME:
        return []
    if time and time.named:
        return ["step"] if time.unit and time.form == "number" else ["step", "date"]
    if not time and any(column.named for column in candidates.get("date", [])):
        return ["date"]
    return ["step", "date"] if time else ["step", "date", "step_time"]


def _candidates(header: Header, search: Search) -> dict[str, list[Column]]:
    named = {index: entry for index, entry in enumerate(search.spec.by_position) if entry}
    for entry, name in search.spec.by_header:
        index = position(header.names, name)
        if index is None:
            known = listed(list(filter(None, header.names)), 12)
            remedy = f"Use one of {known}." if known else "The table has no header, so name each column in order."
            raise InputError(f"--columns names the header {quoted(name)}, which is not there. {remedy}")
        if index in named:
            raise InputError(f"--columns names the header {quoted(name)} twice. Keep one.")
        named[index] = entry
    settled = {entry.quantity for entry in named.values()} - {"cell_voltage"}
    if settled & {"step_time", "date"}:
        settled.add("time")
    found: dict[str, list[Column]] = {}
    for index, name in enumerate(header.names):
        known_as = meanings(f"{name} {header.units[index]}") or meanings(name)
        if entry_for := named.get(index):
            stated = next((meaning.unit for meaning in known_as if meaning.quantity == entry_for.quantity), None)
            readings = [replace(entry_for, unit=entry_for.unit or stated)]
        else:
            readings = [] if search.spec.by_position else [m for m in known_as if m.quantity not in settled]
        for meaning in readings:
            if column := _column(header, index, meaning):
                found.setdefault(column.quantity, []).append(column)
    for quantity, columns in found.items():
        columns.sort(key=lambda c: (c.rank, c.label == ("T" if quantity == "time" else "t"), c.number or 0, c.index))
    return found


def _column(header: Header, index: int, meaning: Meaning) -> Column | None:
    column = Column(index, header.label(index), meaning.quantity, meaning.unit, meaning.rank, meaning.number)
    cells = [row[index] for row in header.sample if row[index]]
    if column.quantity == "state":
        return replace(column, form="state") if column.named or not all(c[-1].isdigit() for c in cells or "?") else None
    if column.quantity in TIMES:
        for form, pattern in (("date", DATE), ("clock", CLOCK)):
            if 2 * sum(re.match(pattern, cell) is not None for cell in cells[:9]) > len(cells[:9]):
                return replace(column, form="date" if form == "date" else "clock")
    units = QUANTITIES[column.quantity].units
    suffixes = Counter(match[1] for cell in cells if cell[-1] > "9" and (match := _SUFFIX.fullmatch(cell[-40:])))
    for suffix, _ in suffixes.most_common(1):
        typed = units.get(squeeze(suffix))
        if typed and column.unit in (None, typed):
            return replace(column, unit=typed, suffix=suffix)
    stated = squeeze(header.units[index])
    if column.unit is None and stated not in _NO_UNIT:
        if stated in units:
            return replace(column, unit=units[stated])
        if column.quantity in ("current", "voltage", "power") and not column.named:
            return None
    return column


def _missing(header: Header, missing: list[str], search: Search) -> InputError:
    what = " or ".join(missing)
    examples = [f"{name}_{next(iter(QUANTITIES[name].units))}".removesuffix("_1") for name in missing]
    if search.spec.by_position:
        return InputError(f"--columns names no {what}. Add {' and '.join(examples)}, or the like in another unit.")
    if not any(header.names):
        return InputError(
            f"its {len(header.names)} columns have no header. "
            f"Name each with its unit, as in --columns {','.join(examples)}, with - to skip one."
        )
    return InputError(
        f"no {what} column is among {listed(list(filter(None, header.names)))}.\n"
        f"Name the header and its unit, as in --columns {','.join(name + '=HEADER' for name in examples)}."
        + " With no current sensor, replay it with --voltage-only."
        * (missing == ["current"])
    )
