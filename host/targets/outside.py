"""What the engines share whose kernel runs somewhere else, where only its answers can be seen."""

from typing import NoReturn

from bms_core import InputError


class OutsideEngine:
    """It has no saved state and no string to show."""

    def save(self, *_: object) -> NoReturn:
        raise InputError("A board or a file of results shows only its readings. Use another engine for this.")

    load = wake = pack = run_voltage = clear_faults = new_cell = save
