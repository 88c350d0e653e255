"""Read a cell's capacity by cycle from a table or from its cycler logs, and write it as a table."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from bms_core.errors import InputError
from bms_core.health import Fade, cycle_capacities
from bms_core.textfile import replacing

from ..logs import LogOptions, read_log
from ..logs.header import Search
from ..logs.options import AUTOMATIC
from ..logs.spec import Spec
from ..logs.table import Header
from ..logs.vocabulary import AMPERE_HOURS, PLAIN
from ..logs.wording import listed, quoted
from .table import Columns, Field, Found, layout, opened, read_fields

_CAPACITY = "(?:capacity|cap|q|kapazit\u00e4t)"
_DISCHARGE = "(?:discharge|discharging|dischg|dchg|dis|dch|d)"
_FIELDS = {
    "cycle": Field(
        "cycle", ("cycles?", "(?:total)?(?:cycle|cyc)(?:count|index|id|number|num|no)?|zyklus", "k|n"), PLAIN
    ),
    "capacity": Field(
        "capacity_ah",
        (f"(?:cycle)?{_DISCHARGE}{_CAPACITY}|{_CAPACITY}{_DISCHARGE}", _CAPACITY, "discharge"),
        AMPERE_HOURS,
    ),
    "complete": Field("complete", ("complete",)),
}
_SAMPLED = ("time", "current", "voltage")
_WORDS = {
    "1": True,
    "true": True,
    "yes": True,
    "y": True,
    "": True,
    "0": False,
    "false": False,
    "no": False,
    "n": False,
}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:")
_LARGEST_RECOVERY = 1.1


def read_fade(
    paths: Sequence[str | os.PathLike[str]],
    options: LogOptions = AUTOMATIC,
    *,
    until: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> tuple[Fade, tuple[str, ...]]:
    """One cell's capacities, from one table or from its logs, and notes that each name their file.

    Logs are taken in the order of their dates, or as given. Cycles after `until` play no part in judging
    which of a log's cycles are complete.
    """
    logs, dates, notes = [], [], list[str]()
    if not paths:
        raise InputError("There is no file of capacities. Give a table, or cycler logs.")
    for done, path in enumerate(paths):
        name, own = os.fspath(path), list[str]()
        if isinstance(table := _table(name, options, own), Fade):
            if paths[1:]:
                raise InputError(f"{name}: a table of capacities stands alone. Give other cells with --prior.")
            return table, tuple(f"{name}: {note}" for note in own)
        log = read_log(name, options)
        logs.append(log.samples)
        dates.append(table)
        notes += [f"{name}: {note}" for note in log.notes if not note.startswith("There is no temperature")]
        if progress:
            progress((done + 1) / len(paths))
    if all(dates) and dates != sorted(dates):
        notes.append("Put the logs in the order of their dates.")
        logs = [logs[index] for index in np.argsort(dates, kind="stable")]
    fade = cycle_capacities(logs, until)
    whole_ah = fade.capacity_ah[fade.complete]
    if logs[1:] and (risen := np.flatnonzero(whole_ah[1:] > _LARGEST_RECOVERY * whole_ah[:-1])).size:
        cycle = fade.cycle[fade.complete][risen[0] + 1]
        notes.append(f"The capacity jumps up at cycle {cycle:g}. Check that the logs are one cell's, in order of time.")
    return fade, tuple(notes)


def write_fade(fade: Fade, path: str | os.PathLike[str]) -> None:
    """Write the table that `read_fade` reads, replacing any old one atomically."""
    rows = zip(fade.cycle, fade.capacity_ah, fade.complete, strict=True)
    text = "".join(f"{cycle:.10g},{ah:.7g},{int(whole)}\n" for cycle, ah, whole in rows)
    with replacing(Path(path)) as scratch:
        scratch.write_text("cycle,capacity_ah,complete\n" + text, encoding="utf-8", newline="\n")


def _table(name: str, options: LogOptions, notes: list[str]) -> Fade | str:
    """The file as a table of capacities. For a log of samples, its first date if that is in ISO form, or no text."""
    if options.columns and any(quantity in options.columns for quantity in _SAMPLED):
        return ""
    search = layout(_FIELDS, [("capacity",)], ("cycle", "capacity"), options)
    with opened(name, search, options.sheet, notes) as table:
        found = search.locate(table.header, notes)
        if _is_log(table.header, found):
            cells = table.header.sample[0] if table.header.sample else []
            return next(filter(_ISO_DATE.match, cells), "")
        if "capacity" not in found:
            among = f"among {listed(names)}" if (names := list(filter(None, table.header.names))) else "named"
            raise InputError(
                f"neither a capacity nor a log's time, current and voltage are {among}.\n"
                "Name them, as in --columns cycle=HEADER,capacity_ah=HEADER."
            )
        columns = read_fields(table, search, found, [key for key in ("cycle", "capacity") if key in found], notes)
        complete = _complete(columns)
    capacity_ah = columns.numbers["capacity"]
    if "cycle" not in found:
        notes.append("There is no column of cycles. Numbered the rows from 1.")
    if (capacity_ah <= 0).all():
        capacity_ah = -capacity_ah
    return Fade(columns.numbers.get("cycle", np.arange(len(capacity_ah)) + 1), capacity_ah, complete, name=name)


def _is_log(header: Header, found: dict[str, Found]) -> bool:
    """A cycler's log has a cycle and a capacity too, but many rows for each cycle."""
    if not Search(_SAMPLED, _SAMPLED, Spec()).score(header.names)[0]:
        return False
    cycles = [row[found["cycle"].index] for row in header.sample] if found.keys() >= {"cycle", "capacity"} else []
    return not cycles or len(set(cycles)) < len(cycles)


def _complete(columns: Columns) -> list[bool] | bool:
    words = [word.lower().removesuffix(".0") for word in columns.words.get("complete", [])]
    for row, word in enumerate(words):
        if word not in _WORDS:
            raise InputError(f"{columns.body.where(row)}: complete is {quoted(word)}. Give 1 or 0.")
    return [_WORDS[word] for word in words] or True
