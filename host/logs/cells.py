"""Cells as numbers, however they were typed. A cell that is no number, or could be two, becomes NaN."""

from __future__ import annotations

import re
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from bms_core.samples import Floats

from .table import Mask, Row
from .vocabulary import CHARGING, DISCHARGING

if TYPE_CHECKING:
    import polars as pl

_GROUPED = r"^[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+{1}$"
_COMMA_GROUPS = _GROUPED.format(",", r"(?:\.\d+|,\d{3})")
_POINT_GROUPS = _GROUPED.format(r"\.", r"(?:,\d+|\.\d{3})")
_SPACE_GROUPS = _GROUPED.format("[ \u00a0\u202f'\u2019]", r"(?:[.,]\d+)?")
_ONE_COMMA = r"^[-+]?[1-9]\d{0,2},\d{3}$"
_ONE_POINT = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"


def has_decimal_points(sample: list[Row]) -> bool:
    """Whether the table's numbers mostly have points, so that 1,234 cannot be trusted to be a little over one."""
    marks = Counter(
        match[1] for row in sample for cell in row if (match := re.fullmatch(r"-?\d+([.,])[\dEe+-]+", cell))
    )
    return marks["."] > marks[","]


def numbers(cells: pl.Series, suffix: str, decimal_points: bool) -> tuple[Floats, dict[str, Mask]]:
    """The values, and for each unusual spelling, the rows that have it."""
    import polars as pl

    if cells.dtype == pl.Float64:
        return cells.to_numpy(), {}
    text = cells.str.strip_chars()
    plain = text.cast(pl.Float64, strict=False)
    if not (plain.is_null() & text.str.contains(r"\d")).any():
        return plain.to_numpy(), {}
    spellings: dict[str, Mask] = {}

    def rewrite(spelling: str, rows: pl.Series, rewritten: pl.Series) -> pl.Series:
        rows = rows.fill_null(False)
        if rows.any():
            spellings[spelling] = rows.to_numpy() | spellings.get(spelling, False)
        return rewritten.zip_with(rows, text)

    if text.str.contains(r"[^-+\d.,eE]").any():
        if suffix:
            text = text.str.strip_suffix(suffix).str.strip_chars_end()
        text = text.str.replace(r"^[A-Za-z_]+ ?[=:] *", "").str.replace("\u2212", "-", literal=True)
        text = rewrite("thousands marks", text.str.contains(_SPACE_GROUPS), text.str.replace_all(r"[^-+\d.,]", ""))
    commas = text.str.contains(",", literal=True)
    doubtful = pl.repeat(False, len(text), eager=True)
    if commas.any() and (decimal_points or text.str.contains(".", literal=True).any()):
        for mark, groups, single in ((",", _COMMA_GROUPS, _ONE_COMMA), (".", _POINT_GROUPS, _ONE_POINT)):
            grouped, alone = text.str.contains(groups), text.str.contains(single)
            if grouped.any():
                text = rewrite("thousands marks", grouped | alone, text.str.replace_all(mark, "", literal=True))
            elif decimal_points == (mark == ","):
                doubtful |= alone.fill_null(False)
    text = rewrite("decimal commas", text.str.contains(",", literal=True), text.str.replace(",", ".", literal=True))
    return np.where(doubtful.to_numpy(), np.nan, text.cast(pl.Float64, strict=False).to_numpy()), spellings


def directions(cells: pl.Series) -> Floats:
    """1 where a state column says charge, -1 where it says discharge, and 0 elsewhere."""
    import polars as pl

    words = cells.cast(pl.String).fill_null("")
    distinct = words.unique()
    lower = distinct.str.strip_chars().str.to_lowercase()
    down = lower.str.contains(DISCHARGING.pattern)
    sign = (lower.str.contains(CHARGING.pattern) & ~down).cast(pl.Float64) - down.cast(pl.Float64)
    return words.replace_strict(distinct, sign, return_dtype=pl.Float64).to_numpy()
