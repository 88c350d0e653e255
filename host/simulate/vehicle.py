"""Read a speed trace, and the car that is to follow it."""

from __future__ import annotations

import os
from pathlib import Path

from bms_core import InputError
from bms_core.simulate import Car, Lap, follow
from bms_core.simulate.car import LEAF
from bms_core.textfile import read_toml, validate

from ..logs import LogOptions, read_columns
from ..logs.options import AUTOMATIC


def load_car(path: str | os.PathLike[str]) -> Car:
    """Read a TOML file of the keys in which a car differs from the Leaf."""
    return validate(Car, read_toml(Path(path), "car file"), os.fspath(path))


def read_lap(
    path: str | os.PathLike[str], car: Car = LEAF, options: LogOptions = AUTOMATIC
) -> tuple[Lap, tuple[str, ...]]:
    """Drive the trace in a file of time, speed and perhaps grade. Return the lap, and the reader's notes."""
    found, notes = read_columns(path, ("time", "speed", "grade"), ("time", "speed"), options)
    try:
        return follow(found["time"], found["speed"], found.get("grade", 0.0), car), notes
    except InputError as error:
        raise InputError(
            f"{os.fspath(path)}: {error}\nTo name a unit: --columns speed_kmh=HEADER,grade_pct=HEADER"
        ) from None
