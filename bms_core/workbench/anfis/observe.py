"""The first link of the chain: an OCV for each window of a log whose SOC is not known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...cell.model import charge_branch, lag, locate
from ...cell.schema import Cell
from ...samples import Floats, Samples
from ..windows import Ends, Prior, identify, means, window_ends

_LONGEST_S = 240.0
_PRIOR_SWING_C = 0.25
"""A window whose current swings by less than this leans more on the cell file than on its own samples."""
_LOAD_S = 262.0


@dataclass(frozen=True, eq=False)
class Observed:
    """`moved` is the SOC counted since the first sample. The other arrays have a row for each window.

    `inputs` are the network's: the identified OCV and the temperature. `doubt_v` is that OCV's standard deviation.
    """

    moved: Floats
    ends: Ends
    inputs: Floats
    doubt_v: Floats


def observe(cell: Cell, samples: Samples) -> Observed:
    """Each window uses no sample after its own last. The first sample is a window to itself."""
    rate = samples.current_a / cell.capacity_ah
    moved = np.cumsum(np.where(rate > 0, cell.coulombic_efficiency * rate, rate) * samples.dt_s) / 3600
    ends = _ends(moved, samples.time_s)
    degc, mean_a = means(samples.temperature_degc, ends), means(samples.current_a, ends)
    cold, warm, share = locate(np.array(cell.model.temperature_degc), degc)

    def rows(table: tuple[tuple[float, ...], ...]) -> Floats:
        values = np.array(table)
        return np.asarray(values[cold] + share[:, None] * (values[warm] - values[cold]))

    # The cell file's values are taken at the knot that best explains the window's mean voltage.
    model, noise = cell.model, cell.noise
    through_a = means(lag(samples.current_a, samples.dt_s, float(np.median(model.tau_s))), ends)
    loaded_v = rows(model.ocv_v) + rows(model.r0_ohm) * mean_a[:, None] + rows(model.r1_ohm) * through_a[:, None]
    knot = np.abs(loaded_v - means(samples.voltage_v, ends)[:, None]).argmin(axis=1)
    r0, r1, tau_s, ocv_sigma, slow_ohm = (
        rows(table)[np.arange(len(ends)), knot]
        for table in (model.r0_ohm, model.r1_ohm, model.tau_s, noise.ocv_v, noise.slow_ohm)
    )
    # The branches meet at full, which is not known here, so the SOC is placed far below it.
    hysteresis_v = model.hysteresis_v * charge_branch(moved - moved.max() - 1) if model.hysteresis_v else 0.0
    found = identify(samples, moved, ends, hysteresis_v, Prior(r0, r1, tau_s, _PRIOR_SWING_C * cell.capacity_ah))

    load_a = cell.capacity_ah * means(0.25 + lag(np.abs(rate) - 0.25, samples.dt_s, _LOAD_S), ends)
    # Before the log the RC branch may have carried up to 1C, and the windows take it as empty.
    start_a = min(0.1 * cell.capacity_ah + 3 * abs(samples.current_a[0]), cell.capacity_ah)
    unknown_v = r1 * start_a * np.exp(-(means(samples.time_s, ends) - samples.time_s[0]) / tau_s)
    doubt_v = np.sqrt(noise.voltage_v**2 + ocv_sigma**2 + (slow_ohm * load_a) ** 2 + unknown_v**2 + found.rms_v**2)
    return Observed(moved, ends, np.column_stack([found.values[:, 0], degc]), doubt_v)


def _ends(moved: Floats, time_s: Floats) -> Ends:
    """Windows of 1 % SOC, cut up where they last long, so that a rest or a light load is read too."""
    by_charge = np.union1d([0], window_ends(moved))
    opened = by_charge[np.maximum(np.searchsorted(by_charge, np.arange(len(time_s))) - 1, 0)]
    periods = (time_s - time_s[opened]) // _LONGEST_S
    return np.union1d(by_charge, np.flatnonzero(np.diff(periods) > 0) + 1)
