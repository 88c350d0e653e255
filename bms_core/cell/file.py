"""Load and save cell files, and find the presets."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..textfile import read_toml, replacing, validate
from .schema import FORMAT, Cell
from .tables import kernel_tables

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
            f"Make a file with `bms fit`, or use one of {', '.join(preset_names())}."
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
    return make_cell(keys, "the given limits")


def save_cell(cell: Cell, path: str | os.PathLike[str]) -> None:
    """Write a cell file, replacing any old one atomically."""
    with replacing(Path(path)) as scratch:
        scratch.write_text(_lines(cell.model_dump(exclude_none=True)), encoding="utf-8", newline="\n")


def _lines(keys: Mapping[str, Any]) -> str:
    """TOML with each row of a table on one line, where tomli-w would give each number its own."""
    import tomli_w

    text = ""
    for key, value in sorted(keys.items(), key=lambda item: isinstance(item[1], dict)):
        if isinstance(value, dict):
            text += f"\n[{key}]\n{_lines(value)}"
        elif isinstance(value, tuple) and value and isinstance(value[0], tuple):
            text += f"{key} = [\n" + "".join(f"    {list(row)},\n" for row in value) + "]\n"
        elif isinstance(value, tuple) and value and isinstance(value[0], float):
            text += f"{key} = {list(value)}\n"
        else:
            text += tomli_w.dumps({key: value})
    return text
