"""Load and save cell files, and find the presets."""

from __future__ import annotations

import os
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError
from ..textfile import read_toml, replacing, toml_text, validate
from .schema import FORMAT, Cell
from .tables import identity, kernel_tables

_PRESETS = Path(__file__).with_name("presets")


def preset_names() -> list[str]:
    """The cells that come with the package."""
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def load_cell(cell: str | os.PathLike[str]) -> Cell:
    """Load a preset by its name, or a cell file by its path."""
    path = _PRESETS / f"{cell}.toml" if cell in preset_names() else Path(cell)
    if not path.exists():
        raise InputError(
            f"{cell}: there is no such cell file or preset. "
            f"Make a file with `bms fit` or `bms cell new`, or use one of {', '.join(preset_names())}."
        )
    keys = read_toml(path, "cell file")
    if "format" not in keys:
        raise InputError(f"{path}: the key format is missing. If this is a cell file, start it with format = {FORMAT}.")
    if isinstance(keys["format"], int) and keys["format"] > FORMAT:
        raise InputError(f"{path}: format {keys['format']} is newer than this version reads. Update bms-core.")
    return make_cell(keys, str(path))


def make_cell(keys: Mapping[str, Any], place: str) -> Cell:
    """Check a cell file's keys, and that the kernel can hold their values."""
    cell = validate(Cell, keys, place)
    try:
        kernel_tables(cell)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return cell


def with_limits(cell: Cell, limits: Mapping[str, float]) -> Cell:
    """The same cell with these limits, which then no longer count as inferred."""
    keys = cell.model_dump()
    keys["limits"] |= {**limits, "inferred": [key for key in cell.limits.inferred if key not in limits]}
    for limit, margin in (("voltage_min_v", "undervoltage_margin_v"), ("voltage_max_v", "overvoltage_margin_v")):
        if limit in limits and limit in cell.limits.inferred:
            keys["protection"][margin] = None  # It only made room for the guess.
    return make_cell(keys, "the given limits")


def with_product(cell: Cell, product: Mapping[str, float]) -> Cell:
    """The same cell in a product that uses only part of its window. `product` takes the keys of `[product]`."""
    keys = cell.model_dump()
    return make_cell(keys | {"product": (keys["product"] or {}) | dict(product)}, "the product") if product else cell


def succeeding(cell: Cell, earlier: Sequence[Cell]) -> Cell:
    """The same cell, which now also loads the records of these earlier files of it, and of all that they replaced."""
    capacities_ah: dict[int, float] = {}
    for each in (cell, *earlier):
        if each.replaces:
            capacities_ah |= dict(zip(each.replaces.identity, each.replaces.capacity_ah, strict=True))
        capacities_ah[identity(each)] = each.capacity_ah
    del capacities_ah[identity(cell)]
    replaces = {"identity": list(capacities_ah), "capacity_ah": list(capacities_ah.values())}
    return make_cell(cell.model_dump() | {"replaces": replaces if capacities_ah else None}, "the cell")


def save_cell(cell: Cell, path: str | os.PathLike[str]) -> None:
    """Write a cell file, replacing any old one atomically."""
    text = toml_text(cell.model_dump(exclude_none=True))
    with replacing(Path(path)) as scratch:
        scratch.write_text(_seal(text) + text, encoding="utf-8", newline="\n")


def authorship(path: Path) -> Literal["ours", "edited", "unknown"]:
    """Whether writing over this path could lose someone's work. Files of the first release have no checksum."""
    try:
        if not path.is_file() or not path.stat().st_size:
            return "ours"
        keys = read_toml(path, "cell file")
        text = path.read_text(encoding="utf-8-sig")
        first, _, rest = text.partition("\n")
        if first + "\n" == _seal(rest):
            return "ours"
        return "unknown" if text == toml_text(make_cell(keys, "").model_dump(exclude_none=True)) else "edited"
    except (OSError, ValueError):
        return "edited"


def _seal(text: str) -> str:
    return f"# Written by bms-core ({zlib.crc32(text.encode()):08x}). Once you edit it, only --overwrite replaces it.\n"
