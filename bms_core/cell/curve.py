"""A datasheet's discharge curve, from points that someone read off its plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..samples import Floats

Unit: TypeAlias = Literal["Ah", "mAh", "%", "fraction", "h", "min", "s"]

_LEAST_POINTS = 4
_SUITS = 0.1
_CONTRADICTION = 0.25
_MOST_RIPPLE = 0.02
"""Points read by eye may rise here and there, by up to this share of the voltage."""


@dataclass(frozen=True, eq=False)
class Curve:
    """The voltage during a steady discharge from full at the C-rate `rate`, with the points in any order.

    `position` is the charge drawn or left, or the time. Without a `unit`, it gets the one that suits the capacity.
    """

    position: ArrayLike
    voltage_v: ArrayLike
    rate: float
    unit: Unit | None = None
    name: str = "the curve"


def curve_points(curve: Curve, capacity_ah: float, insist: bool = False) -> tuple[Floats, Floats]:
    """Return the curve's SOCs, which rise, and its voltages, which never fall."""
    from scipy.optimize import isotonic_regression

    position, voltage_v = np.asarray(curve.position, float), np.asarray(curve.voltage_v, float)
    if not 0 < curve.rate <= 10:
        raise InputError(f"A rate of {curve.rate:g}C cannot be a datasheet's. Give the curve's C-rate, such as 0.2.")
    if position.shape != voltage_v.shape or position.ndim != 1 or not np.isfinite([position, voltage_v]).all():
        raise InputError(f"{curve.name}: give two equally long lists of numbers.")
    if len(np.unique(position)) < _LEAST_POINTS or np.ptp(voltage_v) == 0:
        raise InputError(f"{curve.name}: it has too few different points. Read ten or more off the plot.")

    if position.min() < -0.5 * np.ptp(position):  # Some testers count a discharge as negative.
        position = -position
    unit, factor = _unit_of(curve, position.max(), capacity_ah, insist)
    share = position * factor
    if np.corrcoef(position, voltage_v)[0, 1] > 0:  # The axis gives the charge that is left.
        soc = share if unit in ("%", "fraction") else share + 1 - share.max()
    else:
        soc = 1 - share
    knots, which = np.unique(np.round(soc, 3), return_inverse=True)
    means_v = np.bincount(which, voltage_v) / np.bincount(which)
    rising_v = isotonic_regression(means_v).x
    if (wrong := np.abs(rising_v - means_v) > _MOST_RIPPLE * rising_v).any():
        pooled = np.flatnonzero(rising_v == rising_v[wrong][0])
        culprit = min(pooled, key=lambda k: np.maximum(-np.diff(np.delete(means_v, k)), 0).sum())
        raise InputError(
            f"{curve.name}: the point at {means_v[culprit]:g} V is out of line with its neighbours. "
            "Check it, and give one discharge only."
        )
    return knots, rising_v


def _unit_of(curve: Curve, last: float, capacity_ah: float, insist: bool) -> tuple[str, float]:
    """The unit, and the share of the capacity that one of it stands for. Of units that suit, a charge comes first."""
    factors = {"Ah": 1 / capacity_ah, "mAh": 1e-3 / capacity_ah, "%": 0.01, "fraction": 1.0}
    factors |= {"h": curve.rate, "min": curve.rate / 60, "s": curve.rate / 3600}
    likeliest = min(factors, key=lambda name: max(abs(np.log(last * factors[name])), _SUITS))
    unit = curve.unit or likeliest
    if unit not in factors:
        raise InputError(f"{curve.name}: {unit!r} is no unit of a curve. Use {', '.join(factors)}.")
    drawn = last * factors[unit]
    if abs(drawn - 1) > _CONTRADICTION and not (insist and curve.unit):
        if curve.unit is None:
            raise InputError(
                f"{curve.name}: it ends at {last:g}, which is not about {capacity_ah:g} Ah in any unit. "
                "Check the capacity, and name the unit in the first line, as in `mAh,V`."
            )
        raise InputError(
            f"{curve.name}: it draws {drawn * capacity_ah:.3g} Ah, which contradicts a capacity of {capacity_ah:g} Ah. "
            f"Give --capacity {drawn * capacity_ah:.3g}, check the unit and the rate, or --insist to keep yours."
        )
    return unit, factors[unit]
