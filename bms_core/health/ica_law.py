"""Calibrate ICA: a cell's capacity as a line in the area under its dQ/dV between two voltages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from ..cell.keys import Celsius, Number, Positive, Section
from ..cell.schema import Cell
from ..errors import InputError
from ..samples import Floats, Samples
from .bias import AgedCycle, BiasLaw, fit_bias, peak_shift
from .charges import Charge, find_charges
from .cycles import Discharge, find_discharges
from .estimate import Estimate, reach, short, within

WINDOW_V = (3.8, 4.1)

_SAME_CURRENT = 0.15
_SAME_DEGC = 8.0
_STATE_WIDTH = 0.03
"""Charges whose capacities lie within this share of the rated one are one state of wear, and count as one point."""
_LEAST_STATES = 3
_LEAST_BOUND = 0.005


class IcaCalibration(Section):
    """capacity = intercept_ah + slope * (the charge within `window_v`), to within `bound_ah` nine times in ten."""

    format: Literal[1] = 1
    method: Literal["ica"] = "ica"
    source: str = ""
    rated_capacity_ah: Positive
    window_v: tuple[Positive, Positive]
    current_a: Positive
    temperature_degc: Celsius
    window_charge_ah: tuple[Positive, Positive]
    intercept_ah: Number
    slope: Positive
    bound_ah: Positive
    bias: BiasLaw | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("window_v", "window_charge_ah"):
            if getattr(self, key)[0] >= getattr(self, key)[1]:
                raise ValueError(f"{key} must give its lower end first")
        return self

    def capacity(self, charge: Charge) -> Estimate | str:
        """The capacity in Ah that a charge shows, or the reason why it shows none."""
        if unlike := _unlike(charge, self.current_a, self.temperature_degc):
            return unlike
        area_ah, (least_ah, most_ah) = charge.charge_between(*self.window_v), self.window_charge_ah
        if area_ah is None:
            return (
                f"it runs from {charge.voltage_v[0]:.3f} to {charge.voltage_v[-1]:.3f} V, "
                f"and the calibration needs all of {self.window_v[0]:g} to {self.window_v[1]:g} V"
            )
        beyond = max(least_ah - area_ah, area_ah - most_ah, 0) / (most_ah - least_ah)
        capacity_ah = self.intercept_ah + self.slope * area_ah
        if beyond > 1 or capacity_ah <= 0:
            return f"its {area_ah:.3g} Ah in the window is far from the calibrated {least_ah:.3g} to {most_ah:.3g} Ah"
        return within(capacity_ah, self.bound_ah * (1 + 2 * beyond))


@dataclass(frozen=True, eq=False)
class _Point:
    log: Samples
    charge: Charge
    discharge: Discharge | None
    capacity_ah: float


def calibrate_ica(
    logs: Sequence[Samples],
    *,
    soh: Sequence[float] | None = None,
    rated_capacity_ah: float | None = None,
    window_v: tuple[float, float] = WINDOW_V,
    cell: Cell | None = None,
    source: str = "",
) -> IcaCalibration:
    """Calibrate on logs of one kind of cell at three or more states of wear, all charged alike.

    Each charge takes its capacity from the full discharge beside it, or else from its log's entry in `soh`. The
    rated capacity is by default the cell's, or the largest measured. With `cell`, the bias law is fitted too.
    A log with no charge across the window is left out.
    """
    check_window(window_v)
    rated_ah = rated_capacity_ah or (cell.capacity_ah if cell else None)
    points = _points(logs, soh, rated_ah, window_v)
    current_a = float(np.median([point.charge.current_a for point in points]))
    degc = float(np.median([point.charge.temperature_degc for point in points]))
    spanning, points = points, [point for point in points if not _unlike(point.charge, current_a, degc)]
    for log in dict.fromkeys(point.log for point in spanning):
        if not any(point.log is log for point in points):
            raise InputError(
                f"{log.name}: it was not charged at the {current_a:.3g} A and {degc:.0f} degC that most charges have. "
                "Leave it out, or give it a calibration of its own."
            )
    area_ah = np.array([point.charge.charge_between(*window_v) for point in points])
    capacity_ah = np.array([point.capacity_ah for point in points])
    rated_ah = rated_ah or float(capacity_ah.max())
    _, state, members = np.unique(
        (capacity_ah.max() - capacity_ah) // (_STATE_WIDTH * rated_ah), return_inverse=True, return_counts=True
    )
    if len(members) < _LEAST_STATES:
        raise InputError(
            f"The logs show {len(members)} state(s) of wear, from {capacity_ah.min():.4g} to {capacity_ah.max():.4g} "
            f"Ah, and a calibration needs {_LEAST_STATES} that are {100 * _STATE_WIDTH:g} points of SOH apart. "
            "Add logs."
        )
    weight = 1 / members[state]
    slope, intercept_ah = _line(area_ah, capacity_ah, weight)
    if slope <= 0:
        raise InputError(
            f"The charge between {window_v[0]:g} and {window_v[1]:g} V does not fall with the capacity. "
            "Choose a --window that holds a peak which fades."
        )
    left_out = np.array([_line(area_ah, capacity_ah, weight * (state != own)) for own in range(len(members))])
    miss_ah = left_out[state, 0] * area_ah + left_out[state, 1] - capacity_ah
    bound_ah = reach(len(members) - 1) * np.sqrt(np.average(miss_ah**2, weights=weight))
    return IcaCalibration(
        source=source,
        rated_capacity_ah=short(rated_ah),
        window_v=window_v,
        current_a=short(current_a),
        temperature_degc=round(degc, 1),
        window_charge_ah=(short(area_ah.min()), short(area_ah.max())),
        intercept_ah=short(intercept_ah),
        slope=short(slope),
        bound_ah=short(max(bound_ah, _LEAST_BOUND * rated_ah)),
        bias=_bias(cell, points, weight) if cell else None,
    )


def check_window(window_v: tuple[float, float]) -> None:
    if not 0 < window_v[0] < window_v[1] < np.inf:
        raise InputError(f"The window {window_v[0]:g} to {window_v[1]:g} V is empty. Give two voltages, low first.")


def discharge_beside(charge: Charge, discharges: Sequence[Discharge]) -> Discharge | None:
    """The discharge that follows a charge if it is complete, or else the one before it if that is."""
    after = sum(discharge.last <= charge.first for discharge in discharges)
    return next((each for each in discharges[max(after - 1, 0) : after + 1][::-1] if each.complete), None)


def _unlike(charge: Charge, current_a: float, degc: float) -> str | None:
    """The drop across the cell moves the curve through the window, so only like charges can be compared."""
    if abs(charge.current_a / current_a - 1) > _SAME_CURRENT:
        return f"its current is {charge.current_a:.3g} A, and the calibration is for {current_a:.3g} A"
    if abs(charge.temperature_degc - degc) > _SAME_DEGC:
        return f"it is at {charge.temperature_degc:.0f} degC, and the calibration is for {degc:.0f} degC"
    return None


def _points(
    logs: Sequence[Samples], soh: Sequence[float] | None, rated_ah: float | None, window_v: tuple[float, float]
) -> list[_Point]:
    if not logs:
        raise InputError("There is no log to calibrate on. Give some.")
    if soh is not None and (len(soh) != len(logs) or rated_ah is None):
        raise InputError(f"Give one SOH for each of the {len(logs)} logs, and with them --capacity or --cell.")
    points, charges = [], [find_charges(log) for log in logs]
    for index, (log, discharges) in enumerate(zip(logs, find_discharges(logs), strict=True)):
        spanning = [charge for charge in charges[index] if charge.charge_between(*window_v)]
        pairs = [(charge, discharge_beside(charge, discharges)) for charge in spanning]
        if soh is not None and rated_ah is not None:
            points += [_Point(log, charge, discharge, soh[index] * rated_ah) for charge, discharge in pairs]
        elif measured := [_Point(log, charge, each, each.capacity_ah) for charge, each in pairs if each]:
            points += measured
        elif pairs:
            raise InputError(f"{log.name}: it has no full discharge to measure the capacity by. Give --soh.")
    if not points:
        spans = [charge.voltage_v[[0, -1]] for own in charges for charge in own]
        low_v, high_v = np.median(spans, axis=0) if spans else (0, 0)
        raise InputError(
            f"No constant-current charge spans {window_v[0]:g} to {window_v[1]:g} V. "
            + (f"Give a --window within {low_v:.2f} to {high_v:.2f} V." if spans else "Give logs of whole charges.")
        )
    return points


def _line(x: Floats, y: Floats, weight: Floats) -> Floats:
    root = np.sqrt(weight)
    return np.asarray(np.linalg.lstsq(np.column_stack([x * root, root]), y * root)[0])


def _bias(cell: Cell, points: list[_Point], weight: Floats) -> BiasLaw | None:
    """The law that serves each charge together with the full discharge after it, or None if there are none."""
    cycles, weights = [], []
    for point, share in zip(points, weight, strict=True):
        log, charge, discharge = point.log, point.charge, point.discharge
        if discharge and discharge.first >= charge.last and (shift_v := peak_shift(cell, charge)) is not None:
            rows, charge_ah = slice(charge.first, discharge.last + 1), log.charge_ah()
            own = Samples(log.time_s[rows], log.current_a[rows], log.voltage_v[rows], log.temperature_degc[rows])
            soc = 1 + (charge_ah[rows] - charge_ah[discharge.first]) / point.capacity_ah
            cycles.append(AgedCycle(own, soc, point.capacity_ah, shift_v / charge.current_a))
            weights.append(share)
    return fit_bias(cell, cycles, np.array(weights)) if cycles else None
