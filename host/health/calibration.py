"""Load and save the calibrations that turn a measurement into SOH."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from bms_core.errors import InputError
from bms_core.health.capacitance_law import CHEN_CALIBRATIONS, CapacitanceCalibration
from bms_core.health.ica_law import IcaCalibration
from bms_core.textfile import read_toml, replacing, validate

_FORMAT = 1


def load_capacitance_calibration(name: str | os.PathLike[str]) -> CapacitanceCalibration:
    """Load a file by its path, or Chen's own constants as `chen` (equation 19) or `chen_room` (equation 18)."""
    if isinstance(name, str) and name in CHEN_CALIBRATIONS:
        return CHEN_CALIBRATIONS[name]
    return validate(CapacitanceCalibration, _keys(Path(name), "capacitance"), str(name))


def load_ica_calibration(path: str | os.PathLike[str]) -> IcaCalibration:
    return validate(IcaCalibration, _keys(Path(path), "ica"), str(path))


def save_calibration(calibration: CapacitanceCalibration | IcaCalibration, path: str | os.PathLike[str]) -> None:
    """Write a calibration, replacing any old one atomically."""
    import tomli_w

    with replacing(Path(path)) as scratch:
        text = tomli_w.dumps(calibration.model_dump(exclude_none=True))
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="\n")


def _keys(path: Path, method: str) -> dict[str, Any]:
    keys = read_toml(path, "calibration")
    if keys.get("method") != method:
        raise InputError(
            f'{path}: it does not say method = "{method}". Make one with `bms health {method} --save-calibration`.'
        )
    if type(keys.get("format")) is not int:
        raise InputError(
            f"{path}: the key format is missing, or no whole number. Start the file with format = {_FORMAT}."
        )
    if keys["format"] > _FORMAT:
        raise InputError(f"{path}: format {keys['format']} is newer than this version reads. Update bms-core.")
    return keys
