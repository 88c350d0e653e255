"""What a report holds, as plain data. All its text is shown as text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bms_core.samples import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """A curve. `band` is a lower and an upper edge to shade. Series of one name share a colour and a legend entry."""

    name: str
    x: Floats
    y: Floats
    style: Literal["line", "dashed", "dots"] = "line"
    band: tuple[Floats, Floats] | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes. With `categories`, a y of 0, 1, ... stands for each in turn."""

    y_label: str
    series: Sequence[Series]
    height: int = 170
    log_y: bool = False
    categories: Sequence[str] = ()


@dataclass(frozen=True)
class Plot:
    """Panels above each other, which zoom together along x. `square` gives both axes one scale."""

    title: str
    x_label: str
    panels: Sequence[Panel]
    log_x: bool = False
    square: bool = False


@dataclass(frozen=True)
class Report:
    """`passed` colours the verdict, and is None where nothing passes or fails. A table's first row is its heading."""

    title: str
    verdict: str
    passed: bool | None
    lines: Sequence[tuple[str, str]]
    plots: Sequence[Plot]
    table: Sequence[Sequence[str]] = ()
