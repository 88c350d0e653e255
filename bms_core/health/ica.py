"""Incremental capacity analysis of a log: its charges, the SOH that they show, and the aged cell file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cell.schema import Cell
from ..errors import InputError
from ..samples import Samples
from .bias import aged_cell, peak_shift
from .charges import LEAST_S, LEAST_SAMPLES, Charge, find_charges
from .cycles import find_discharges
from .estimate import NO_CALIBRATION, Estimate
from .ica_law import WINDOW_V, IcaCalibration, check_window, discharge_beside

_LATEST = 5


@dataclass(frozen=True, eq=False)
class ChargeReading:
    """What one charge shows. `reason` says why a calibration gives it no SOH.

    `measured_capacity_ah` is that of a full discharge beside it, and plays no part in the SOH.
    """

    charge: Charge
    window_charge_ah: float | None
    soh: Estimate | None
    reason: str | None
    peak_shift_v: float | None
    measured_capacity_ah: float | None


@dataclass(frozen=True, eq=False)
class Ica:
    """A log's charges, and the cell's state at its end: medians over the last five charges that show each value.

    `reason` says why there is no `soh`, and `aged_reason` why a reference cell gave no `aged_cell`.
    """

    name: str
    window_v: tuple[float, float]
    charges: tuple[ChargeReading, ...]
    soh: Estimate | None
    capacity_ah: Estimate | None
    reason: str | None
    measured_capacity_ah: float | None
    peak_shift_v: float | None
    aged_cell: Cell | None
    aged_reason: str | None


def incremental_capacity(
    log: Samples,
    calibration: IcaCalibration | None = None,
    *,
    cell: Cell | None = None,
    window_v: tuple[float, float] | None = None,
    capacity_ah: float | None = None,
) -> Ica:
    """Give dQ/dV and its peaks for each constant-current charge, and with a calibration the SOH.

    With a reference `cell`, also correct it for ageing. Its new capacity is `capacity_ah` if that is given, or
    else the calibration's, or else that of the log's own full discharges.
    """
    if calibration and window_v not in (None, calibration.window_v):
        raise InputError("The calibration has another window. Leave --window out, or calibrate again with it.")
    window_v = calibration.window_v if calibration else window_v or WINDOW_V
    check_window(window_v)
    discharges, readings = find_discharges([log])[0], []
    for charge in find_charges(log):
        shown, beside = calibration.capacity(charge) if calibration else None, discharge_beside(charge, discharges)
        readings.append(
            ChargeReading(
                charge,
                charge.charge_between(*window_v),
                shown.times(1 / calibration.rated_capacity_ah) if calibration and isinstance(shown, Estimate) else None,
                shown if isinstance(shown, str) else None,
                peak_shift(cell, charge) if cell else None,
                beside.capacity_ah if beside else None,
            )
        )
    known = [reading.soh for reading in readings if reading.soh][-_LATEST:]
    soh = (
        Estimate(*np.median([(each.value, each.low, each.high) for each in known], axis=0).tolist()) if known else None
    )
    shown_ah = soh.times(calibration.rated_capacity_ah) if soh and calibration else None
    measured_ah = _latest([each.capacity_ah for each in discharges if each.complete])
    shifted = [(each.peak_shift_v, each.charge.current_a) for each in readings if each.peak_shift_v is not None]
    shift_v, shift_ohm = _latest([volts for volts, _ in shifted]), _latest([volts / amps for volts, amps in shifted])

    aged, aged_reason = None, None
    capacity_ah = capacity_ah or (shown_ah.value if shown_ah else measured_ah)
    if cell and shift_ohm is None:
        aged_reason = f"no charge has peaks like those of {cell.name}"
    elif cell and capacity_ah is None:
        aged_reason = "the capacity is unknown without a calibration, a full discharge or --soh"
    elif cell and capacity_ah and not 0.2 < capacity_ah / cell.capacity_ah < 1.25:
        aged_reason = f"a cell of {capacity_ah:.3g} Ah cannot be an aged {cell.name} of {cell.capacity_ah:g} Ah"
    elif cell and capacity_ah and shift_ohm is not None:
        aged = aged_cell(cell, capacity_ah, shift_ohm, calibration.bias if calibration else None)
    reason = None if soh else _reason(readings)
    return Ica(log.name, window_v, tuple(readings), soh, shown_ah, reason, measured_ah, shift_v, aged, aged_reason)


def _latest(values: Sequence[float]) -> float | None:
    return float(np.median(values[-_LATEST:])) if values else None


def _reason(readings: list[ChargeReading]) -> str:
    if not readings:
        return f"there is no constant-current charge of {LEAST_S / 60:g} min and {LEAST_SAMPLES} samples or more"
    if readings[-1].reason is None:
        return NO_CALIBRATION
    return f"no charge suits the calibration. Of the last, {readings[-1].reason}"
