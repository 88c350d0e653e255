"""Fotouhi's prediction-error fit of a 1RC circuit in windows of 1 % SOC, and his polynomials (section II.B).

With the time constant fixed, the voltage is linear in OCV, R0 and Rp. So each window's error is minimised exactly
over those three, and searched over the time constant alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike, NDArray

from ..cell.model import lag
from ..errors import InputError
from ..fit.anchor import Starts, known_soc, starts_of
from ..samples import Floats, Samples

Ends: TypeAlias = NDArray[np.intp]

WIDTH = 0.01
OCV_ORDER, OTHER_ORDER = 7, 4

_LOG_TAUS = np.linspace(math.log(1.5), math.log(400.0), 32)
_LEAST_SAMPLES = 8
_LEAST_SWING_C = 0.02
_MOST_DOUBT = 0.5
"""A window counts if the standard error of each resistance is below this share of it."""
_PASSES = 4


class Circuit(NamedTuple):
    """The four parameters of Fotouhi's equation 7, for each window or each SOC."""

    ocv_v: Floats
    r0_ohm: Floats
    rp_ohm: Floats
    cp_f: Floats


class Prior(NamedTuple):
    """What each window falls back on. It weighs as much as a current that swings by `swing_a`, RMS."""

    r0_ohm: Floats
    rp_ohm: Floats
    tau_s: Floats
    swing_a: float


@dataclass(frozen=True, eq=False)
class Windows:
    """What was identified, with a row for each window.

    `values` and their standard `errors` have a column for each field of `Circuit`. `swing_a` is the current's
    standard deviation. `soc` and `values[:, 0]` are the window's means.
    """

    soc: Floats
    values: Floats
    errors: Floats
    rms_v: Floats
    swing_a: Floats


@dataclass(frozen=True, eq=False)
class WindowedFit:
    """The windows that could be identified, out of `tried`, and a polynomial of the SOC for each field of `Circuit`."""

    windows: Windows
    tried: int
    polynomials: tuple[Polynomial, ...]

    def coefficients(self) -> dict[str, Floats]:
        """The polynomials as in Fotouhi's table II: of the SOC in percent, highest power first."""
        in_percent = (polynomial.convert(domain=(0, 1), window=(0, 100)) for polynomial in self.polynomials)
        return {key: p.coef[::-1].astype(np.float64) for key, p in zip(Circuit._fields, in_percent, strict=True)}

    def at(self, soc: ArrayLike) -> Circuit:
        """The parameters at these SOCs. Beyond the windows, the OCV follows its end slope and the rest hold.

        A polynomial may dip below zero between its points, so none goes below half the least value that was seen.
        """
        wanted = np.asarray(soc, np.float64)
        inside = np.clip(wanted, self.windows.soc.min(), self.windows.soc.max())
        floors = self.windows.values.min(axis=0) / 2
        ocv_v, *others = (np.maximum(p(inside), floor) for p, floor in zip(self.polynomials, floors, strict=True))
        return Circuit(ocv_v + np.maximum(self.polynomials[0].deriv()(inside), 0) * (wanted - inside), *others)

    def voltage_v(self, samples: Samples, soc: Floats) -> Floats:
        """The model's voltage under a log's current, for a known SOC."""
        ocv_v, r0_ohm, rp_ohm, cp_f = self.at(soc)
        return ocv_v + r0_ohm * samples.current_a + rp_ohm * lag(samples.current_a, samples.dt_s, rp_ohm * cp_f)


def fit_windows(
    logs: Sequence[Samples], capacity_ah: float, *, soc0: Starts = None, coulombic_efficiency: float = 1.0
) -> WindowedFit:
    """Identify OCV, R0, Rp and Cp in each 1 % of SOC, and fit polynomials of order 7 (OCV) and 4 (the rest).

    The logs get their SOC as in `fit_cell`. Their windows are pooled, so they should share a temperature. A window
    whose current is too steady to tell the resistances from the OCV is left out.
    """
    if not logs or not 0 < capacity_ah < math.inf:
        raise InputError("The windowed fit needs a log and a capacity above zero. Give both.")
    starts = zip(logs, starts_of(soc0, len(logs)), strict=True)
    socs = [known_soc(log, capacity_ah, start, coulombic_efficiency) for log, start in starts]
    ends = [np.union1d(window_ends(soc), [len(soc) - 1]) for soc in socs]
    fit: WindowedFit | None = None
    for _ in range(_PASSES):
        found = [
            identify(log, soc, last, _drift_v(fit, log, soc, last) if fit else 0.0)
            for log, soc, last in zip(logs, socs, ends, strict=True)
        ]
        pooled = Windows(*(np.concatenate([getattr(w, key.name) for w in found]) for key in fields(Windows)))
        fit = _polynomials(pooled, capacity_ah, ", ".join(log.name for log in logs))
    assert fit is not None
    return fit


def window_ends(soc: Floats) -> Ends:
    """The last sample of each window: where the SOC reaches a new whole percent."""
    level = np.floor(soc / WIDTH)
    moved = np.flatnonzero(np.diff(level)) + 1
    # Regeneration crosses the same line back and forth, and that closes no window.
    line = level[moved] + (level[moved] < level[moved - 1])
    return np.asarray(moved[np.diff(line, prepend=np.round(soc[0] / WIDTH)) != 0])


def means(values: Floats, ends: Ends) -> Floats:
    """The mean over each window."""
    counts = np.diff(ends, prepend=-1)
    return np.asarray(np.add.reduceat(values[: ends[-1] + 1], ends - counts + 1) / counts)


def identify(
    log: Samples, soc: Floats, ends: Ends, known_v: Floats | float = 0.0, prior: Prior | None = None
) -> Windows:
    """Minimise each window's mean squared prediction error (equations 6 to 8), after taking off `known_v`.

    The RC branch runs on from the samples before a window, and no later sample is used.
    """
    counts = np.diff(ends, prepend=-1)
    voltage_v, current_a, dt_s = (x[: ends[-1] + 1] for x in (log.voltage_v - known_v, log.current_a, log.dt_s))
    mean_v, mean_a = means(voltage_v, ends), means(current_a, ends)
    swing_v, swing_a = voltage_v - np.repeat(mean_v, counts), current_a - np.repeat(mean_a, counts)
    vv, va, aa = (means(product, ends) for product in (swing_v**2, swing_v * swing_a, swing_a**2))
    r0_was, rp_was, tau_was, weight_a = prior or Prior(0 * vv, 0 * vv, 1 + 0 * vv, 1e-6 * np.abs(current_a).max())
    ridge = weight_a**2 + 1e-30

    trials = []
    for log_tau in _LOG_TAUS:
        through_a = lag(current_a, dt_s, math.exp(log_tau))
        mean_p = means(through_a, ends)
        swing_p = through_a - np.repeat(mean_p, counts)
        vp, ap, pp = (means(swing_p * other, ends) for other in (swing_v, swing_a, swing_p))
        a, p, to_a, to_p = aa + ridge, pp + ridge, va + ridge * r0_was, vp + ridge * rp_was
        determinant = a * p - ap**2
        r0, rp = (p * to_a - ap * to_p) / determinant, (a * to_p - ap * to_a) / determinant
        square = vv - 2 * (r0 * va + rp * vp) + r0**2 * aa + 2 * r0 * rp * ap + rp**2 * pp
        strayed = (r0 - r0_was) ** 2 + (rp - rp_was) ** 2 + (rp_was * (log_tau - np.log(tau_was))) ** 2
        spread = [1 + (p * mean_a**2 - 2 * ap * mean_a * mean_p + a * mean_p**2) / determinant]
        spread += [p / determinant, a / determinant]
        trials.append([square + ridge * strayed, square, mean_v - r0 * mean_a - rp * mean_p, r0, rp, *spread])

    log_tau, bend, (square, ocv_v, r0, rp, *spread) = _least(np.array(trials))
    variance = np.maximum(square, 1e-16) / np.maximum(counts - 4, 1)
    errors = np.sqrt(variance * np.abs(spread))
    with np.errstate(divide="ignore", invalid="ignore"):
        cp_f = np.exp(log_tau) / rp
        cp_error = np.abs(cp_f) * np.sqrt((errors[2] / rp) ** 2 + 2 * variance / bend)
    errors = np.where(counts >= _LEAST_SAMPLES, np.vstack([errors, cp_error]), np.inf)
    values = np.column_stack([ocv_v, r0, rp, cp_f])
    return Windows(means(soc, ends), values, errors.T, np.sqrt(np.maximum(square, 0)), np.sqrt(aa))


def _least(trials: Floats) -> tuple[Floats, Floats, Floats]:
    """Lay a parabola through each window's best time constant and its neighbours. Row 0 of a trial is its cost.

    Return the logarithm at the lowest point, the cost's second derivative (zero where the best lies at an end of the
    search), and the other rows there.
    """
    step, best = _LOG_TAUS[1] - _LOG_TAUS[0], trials[:, 0].argmin(axis=0)
    middle = np.clip(best, 1, len(_LOG_TAUS) - 2)
    below, at, above = (trials[middle + side, :, np.arange(len(best))].T for side in (-1, 0, 1))
    slope, bend = (above - below) / 2, above - 2 * at + below
    inner = (best == middle) & (bend[0] > 0)
    shift = np.where(inner, -slope[0] / np.where(inner, bend[0], 1), best - middle)
    return _LOG_TAUS[middle] + step * shift, inner * bend[0] / step**2, (at + shift * slope + shift**2 * bend / 2)[1:]


def _drift_v(fit: WindowedFit, log: Samples, soc: Floats, ends: Ends) -> Floats:
    """How the voltage moves within each window because the parameters do. Left in, it would pass for polarisation."""
    now, middle = fit.at(soc), fit.at(np.repeat(means(soc, ends), np.diff(ends, prepend=-1)))
    through_a = lag(log.current_a, log.dt_s, now.rp_ohm * now.cp_f)
    return (
        (now.ocv_v - middle.ocv_v)
        + (now.r0_ohm - middle.r0_ohm) * log.current_a
        + (now.rp_ohm - middle.rp_ohm) * through_a
    )


def _polynomials(found: Windows, capacity_ah: float, place: str) -> WindowedFit:
    """Equation 9, with less weight on the windows that are less sure than most."""
    sure = (found.errors[:, :3] < _MOST_DOUBT * found.values[:, :3]).all(axis=1) & np.isfinite(found.errors[:, 3])
    sure &= found.swing_a >= _LEAST_SWING_C * capacity_ah
    kept = Windows(*(getattr(found, key.name)[sure] for key in fields(Windows)))
    if (percents := len(np.unique(np.floor(kept.soc / WIDTH)))) < 2 * (OCV_ORDER + 1):
        raise InputError(
            f"{place}: the circuit shows in {percents} windows of 1 % SOC, and the polynomials need "
            f"{2 * (OCV_ORDER + 1)}. Give a longer pulse or drive log, and check the capacity and the current's sign."
        )
    weights = 1 / np.hypot(kept.errors, np.median(kept.errors, axis=0))
    orders = (OCV_ORDER, OTHER_ORDER, OTHER_ORDER, OTHER_ORDER)
    polynomials = (
        Polynomial.fit(kept.soc, kept.values[:, k], order, w=weights[:, k]) for k, order in enumerate(orders)
    )
    return WindowedFit(kept, len(sure), tuple(polynomials))
