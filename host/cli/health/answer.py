"""Show a health command's result."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from ..terminal import note

if TYPE_CHECKING:
    from ...report.content import Report


def show(
    report: Report,
    records: Sequence[dict[str, Any]] | None,
    page: Path | None,
    inputs: Iterable[Path | str | None],
    *,
    table: bool = False,
) -> None:
    """Write the page, then print the records as JSON if there are any, and otherwise the report's text."""
    from ...report.page import write_report
    from ...summary import aligned

    if page:
        write_report(page, report, filter(None, inputs))
    if records:
        print(json.dumps({"logs": records} if records[1:] else records[0], indent=2, allow_nan=False))
        return
    print(report.verdict)
    if report.lines:
        print("\n" + aligned(list(report.lines)))
    if table:
        rows = [[cell if cell.isprintable() else ascii(cell) for cell in row] for row in report.table]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        print()
        for first, *middle, last in rows:
            numbers = (cell.rjust(width) for cell, width in zip(middle, widths[1:], strict=False))
            print("  ".join([first.ljust(widths[0]), *numbers, last]).rstrip())


def finish(answered: bool, written: Iterable[Path | None]) -> None:
    """Name the files that were written, and end with status 1 if the data did not support an answer."""
    if names := [str(path) for path in written if path]:
        note(f"Wrote {' and '.join(names)}")
    if not answered:
        raise typer.Exit(1)
