"""Choose the 30 s stretches of a log in which a 2RC model can be identified (Chen, section 2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cell.model import corners, lookup
from ..cell.schema import Cell
from ..samples import Floats, Samples

WINDOW_S = 30.0
MOST_WINDOWS = 200

_LEAST_SAMPLES = 20
_LONGEST_STEP_S = 3.0
_FINEST_STEP_S = 0.1
_MOST_C = 2.05
_LEAST_SWING = 0.1
"""The current's deviation in a window, as a share of its mean size there and of the best window's deviation."""
_SOC_RANGE = (0.15, 0.95)
_CHARGE_STEP = 0.05


@dataclass(frozen=True, eq=False)
class Window:
    """`voltage_v` is as measured. `ocv_change_v` is how far the OCV moved since the start, where that is known."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    ocv_change_v: Floats
    temperature_degc: float


def find_windows(log: Samples, capacity_ah: float | None, cell: Cell | None, soc: Floats | None) -> list[Window] | str:
    """The windows in which the current varies most, none overlapping, in time order; or why there are none.

    With a `cell` and each sample's `soc`, the OCV's movement is known, and the steep ends of its curve are avoided.
    """
    time_s, current_a = log.time_s, log.current_a
    firsts = np.flatnonzero(np.diff(time_s // 1, prepend=-np.inf))
    stops = np.searchsorted(time_s, time_s[firsts] + WINDOW_S, side="right")

    def total(values: np.typing.NDArray[np.generic], skip: int = 0) -> Floats:
        running = np.append(0, np.cumsum(values, dtype=np.float64))
        return np.asarray(running[stops] - running[np.minimum(firsts + skip, stops)])

    weight = np.minimum(log.dt_s, _LONGEST_STEP_S)
    seconds = np.maximum(total(weight), 1e-9)
    mean_a = total(weight * current_a) / seconds
    swing_a = np.sqrt(np.maximum(total(weight * current_a**2) / seconds - mean_a**2, 0))
    tests = {
        f"no {WINDOW_S:g} s of it hold {_LEAST_SAMPLES} samples without a gap. Log at 1 Hz or faster": (
            (total(log.dt_s > 0) >= _LEAST_SAMPLES)
            & (total(log.dt_s > _LONGEST_STEP_S, skip=1) == 0)
            & (time_s[stops - 1] - time_s[firsts] >= WINDOW_S - _LONGEST_STEP_S)
        ),
        "the current is steady. Log a drive or pulses": (
            swing_a > _LEAST_SWING * np.maximum(np.abs(mean_a), 1e-3 * np.abs(current_a).max())
        ),
    }
    if capacity_ah:
        reason = f"wherever the current varies it passes 2C, or {2 * capacity_ah:.3g} A"
        tests[reason] = total(np.abs(current_a) > _MOST_C * capacity_ah) == 0
    if soc is not None:
        reason = f"the current varies only outside {100 * _SOC_RANGE[0]:g} to {100 * _SOC_RANGE[1]:g} % of SOC"
        tests[reason] = total((soc < _SOC_RANGE[0]) | (soc > _SOC_RANGE[1])) == 0
    usable = np.ones(len(firsts), bool)
    for reason, passed in tests.items():
        if not (usable := usable & passed).any():
            return reason
    usable &= swing_a >= _LEAST_SWING * swing_a[usable].max()

    taken, chosen = np.zeros(len(log), bool), []
    for at in np.flatnonzero(usable)[np.argsort(-swing_a[usable], kind="stable")]:
        if not taken[firsts[at]] and not taken[stops[at] - 1]:
            taken[firsts[at] : stops[at]] = True
            chosen.append(slice(firsts[at], stops[at]))
        if len(chosen) == MOST_WINDOWS:
            break
    return [_window(log, rows, cell, soc) for rows in sorted(chosen, key=lambda rows: rows.start)]


def _window(log: Samples, rows: slice, cell: Cell | None, soc: Floats | None) -> Window:
    time_s, current_a, degc = log.time_s[rows], log.current_a[rows], float(log.temperature_degc[rows].mean())
    ocv_change_v = np.zeros_like(time_s)
    if cell and soc is not None:
        # A secant, since the SOC is only known roughly and the table's slope jumps at each knot.
        either_side = soc[rows].mean() + np.array([-_CHARGE_STEP, _CHARGE_STEP])
        knots = np.array(cell.model.soc_pct) / 100, np.array(cell.model.temperature_degc)
        rise_v = np.diff(lookup(cell.model.ocv_v, corners(*knots, either_side, np.full(2, degc))))
        moved_ah = np.cumsum(current_a * np.diff(time_s, prepend=time_s[0])) / 3600
        ocv_change_v = rise_v / (2 * _CHARGE_STEP) * moved_ah / cell.capacity_ah
    columns = np.stack([time_s, current_a, log.voltage_v[rows], ocv_change_v])
    merged = max(int(len(time_s) * _FINEST_STEP_S / WINDOW_S), 1)
    means = columns[:, : len(time_s) // merged * merged].reshape(4, -1, merged).mean(axis=2)
    return Window(means[0], means[1], means[2], means[3], degc)
