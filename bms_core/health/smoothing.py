"""Clean a charge's voltage so that it can be differentiated (Gong, section 4.4 and table 5.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import savgol_filter

from ..samples import Floats

_WIDEST_SHARE = 10
_NARROWEST = 5
_DEGREE = 2
_SPIKE_SIGMAS = 6.0
_BIAS_SIGMAS = 3.5
_FINEST_V = 2e-5


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smoothed voltage, its rise from each point to the next, and that rise's standard deviation."""

    voltage_v: Floats
    slope_v: Floats
    slope_sigma_v: Floats


def noise_level(voltage_v: Floats) -> float:
    """The readings' standard deviation, from third differences, which a smooth curve hardly has."""
    rough = np.abs(np.diff(voltage_v, 3))
    return max(float(np.quantile(rough, 0.68)) / np.sqrt(20), resolution(voltage_v) / np.sqrt(12), _FINEST_V)


def resolution(voltage_v: Floats) -> float:
    """The converter's step, if the readings repeat and so show one."""
    levels = np.unique(voltage_v)
    return float(np.quantile(np.diff(levels), 0.25)) if 2 < len(levels) < 0.9 * len(voltage_v) else 0.0


def remove_spikes(voltage_v: Floats) -> tuple[Floats, int]:
    """Replace each reading that jumps away and straight back by the mean of its four neighbours, and count them."""
    steps = np.diff(voltage_v)
    # Jumps count from the local trend, which at the start of a charge is steeper than any spike.
    trend = median_filter(steps, 5, mode="nearest")
    jumps, noise_v = steps - trend, max(_SPIKE_SIGMAS * np.sqrt(2) * noise_level(voltage_v), 2 * resolution(voltage_v))
    limit = np.maximum(np.abs(trend[1:]), noise_v)
    spiked = (np.minimum(np.abs(jumps[:-1]), np.abs(jumps[1:])) > limit) & (jumps[:-1] * jumps[1:] < 0)
    at = np.flatnonzero(spiked) + 1
    bridged = voltage_v.copy()
    bridged[at] = (voltage_v[at - 1] + voltage_v[at + 1]) / 2
    inner = at[(at >= 2) & (at < len(voltage_v) - 2)]
    mended = bridged.copy()
    mended[inner] = sum(bridged[inner + side] for side in (-2, -1, 1, 2)) / 4
    return mended, len(at)


def smooth(voltage_v: Floats, sigma_v: float, step_v: float) -> Smooth:
    """Savitzky-Golay over a tenth of the evenly spaced points, and over fewer wherever that takes more than noise.

    `sigma_v` is the points' noise, and `step_v` the converter's step.
    """
    span = max(len(voltage_v) // _WIDEST_SHARE, _NARROWEST) | 1
    result, open_share = np.zeros((3, len(voltage_v))), np.ones(len(voltage_v))
    while True:
        level, slope = (savgol_filter(voltage_v, span, _DEGREE, deriv=order) for order in (0, 1))
        # A slow voltage climbs a staircase, which no amount of averaging turns into noise.
        slope_sigma = np.maximum(sigma_v * _slope_gain(len(voltage_v), span), step_v / span / np.sqrt(12))
        # Averaging what was removed shows a bias that is far smaller than the noise of one point.
        run = max(span // 4, 1)
        bias_v = np.abs(uniform_filter1d(voltage_v - level, run))
        too_wide = (bias_v > max(_BIAS_SIGMAS * sigma_v / np.sqrt(run), step_v / 2)) & (span > _NARROWEST)
        # Spans hand over gradually, since a step in the slope would pass for a peak.
        passed_on = uniform_filter1d(maximum_filter1d(too_wide.astype(float), span), span // 2)
        result += open_share * (1 - passed_on) * np.stack([level, slope, slope_sigma])
        open_share *= passed_on
        if not too_wide.any():
            return Smooth(*result)
        span = max(int(span / 1.5), _NARROWEST) | 1


def _slope_gain(count: int, span: int) -> Floats:
    """The deviation of a parabola's slope for each unit of noise. Near the ends it is read off centre, so larger."""
    x, at = np.arange(span) - span // 2, np.arange(count)
    off_centre = np.maximum(span // 2 - np.minimum(at, at[::-1]), 0)
    return np.asarray(np.sqrt(1 / (x @ x) + (2 * off_centre) ** 2 / (span * np.var(x**2))))
