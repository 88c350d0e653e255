"""The options that the health commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("give a number above zero")
    return value


Capacity = Annotated[
    float | None,
    typer.Option(
        "--capacity", metavar="AH", callback=positive, help="The rated capacity. By default, the cell file's."
    ),
]
SaveCalibration = Annotated[
    Path | None,
    typer.Option("--save-calibration", metavar="FILE.toml", help="Calibrate on these logs, and write the result."),
]
Soh = Annotated[
    str | None, typer.Option("--soh", metavar="PCT,...", help="Each log's known SOH, in the order of the logs.")
]


def numbers(option: str, text: str, count: int, allowed: Callable[[float], bool], wanted: str) -> list[float]:
    """The values of an option that takes several, between commas."""
    from bms_core import InputError

    try:
        values = [float(entry) for entry in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count or not all(map(allowed, values)):
        raise InputError(f"{option} {text!r:.60} cannot be used. Give {wanted}.")
    return values


def known_soh(text: str, logs: int) -> list[float]:
    """Each log's SOH as a fraction."""
    wanted = f"{logs} percentage(s) from 5 to 150, one for each log, with commas between"
    return [percent / 100 for percent in numbers("--soh", text, logs, lambda value: 5 <= value <= 150, wanted)]


def refuse_both(calibration: str | Path | None, save: Path | None) -> None:
    from bms_core import InputError

    if calibration and save:
        raise InputError("--calibration uses a calibration, and --save-calibration makes one. Give only one of them.")
