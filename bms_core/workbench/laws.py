"""The formulas of Gong's and Zhang's models, on whole arrays. Positive current charges, unlike in the papers."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..cell.circuit import OCV_RATES, OCV_SIZES
from ..cell.model import locate, recur
from ..samples import Floats

DEAD_BAND_C = 0.01
"""Smaller currents leave the zero-state hysteresis where it was."""
_TANGENT_STEP = 1e-5


def ocv_curve(form: str, k: Sequence[float], knots: Floats, soc: Floats) -> Floats:
    """The OCV for the coefficients K0, K1, ... of a form, or for the entries of a table."""
    rates = OCV_RATES.get(form, ())
    sizes = [value for at, value in enumerate(k) if at not in rates]
    if form == "polynomial":
        return _with_tangents(lambda z: np.vander(z, len(k), increasing=True), knots, soc) @ sizes
    return ocv_basis(form, [k[at] for at in rates], knots, soc) @ sizes


def ocv_basis(form: str, rates: Sequence[float], knots: Floats, soc: Floats) -> Floats:
    """What each K that is not a rate multiplies (Gong, table 3.2). Beyond the end knots, each follows its tangent."""

    def inside(z: Floats) -> Floats:
        one = np.ones_like(z)
        match form:
            case "combined":
                return np.column_stack([one, -1 / z, -z, np.log(z), np.log(1 - z)])
            case "exponential":
                return np.column_stack([one, z, 1 - np.exp(-rates[0] * z), 1 - np.exp(-rates[1] / (1 - z))])
            case "reciprocal":
                return np.column_stack([one, -1 / z, np.exp(-rates[0] / (1 - z))])
            case "polynomial":
                return np.vander(z, OCV_SIZES[form], increasing=True)
        left, right, share = locate(knots, z)
        hats, rows = np.zeros((len(z), len(knots))), np.arange(len(z))
        hats[rows, left], hats[rows, right] = 1 - share, share
        return hats

    return _with_tangents(inside, knots, soc)


def _with_tangents(basis: Callable[[Floats], Floats], knots: Floats, soc: Floats) -> Floats:
    low, high = knots[0], knots[-1]
    values = basis(np.clip(soc, low, high))
    for end, step, beyond in ((low, _TANGENT_STEP, soc < low), (high, -_TANGENT_STEP, soc > high)):
        at_end, near_end = basis(np.array([end, end + step]))
        values[beyond] += np.outer(soc[beyond] - end, (near_end - at_end) / step)
    return values


def temperature_basis(nodes: Floats, degc: Floats) -> Floats:
    """Lagrange's weights for the values at `nodes`. Three make Gong's quadratic law, which holds beyond the ends."""
    return lagrange(nodes, np.clip(degc, nodes[0], nodes[-1]))


def lagrange(nodes: Floats, x: Floats) -> Floats:
    """The weights that interpolate a polynomial through the nodes, with a row for each x."""
    own = np.eye(len(nodes), dtype=bool)
    factors = (x[:, None, None] - nodes) / np.where(own, 1.0, nodes[:, None] - nodes)
    return np.asarray(np.where(own, 1.0, factors).prod(axis=2))


def resistance_basis(soc: Floats, edge_rate: float) -> Floats:
    """The SOC's part in the ohmic resistance (Gong, equation 3.12): a slope, and a rise towards each end."""
    z = np.clip(soc, 0, 1)
    return np.column_stack([z, np.exp(-edge_rate * z), np.exp(-edge_rate * (1 - z))])


def last_sign(rate: Floats) -> Floats:
    """The sign of the latest C-rate outside the dead band, and zero before the first (Gong, equation 2.4)."""
    sign = np.where(np.abs(rate) > DEAD_BAND_C, np.sign(rate), 0.0)
    return np.asarray(sign[np.maximum.accumulate(np.where(sign != 0, np.arange(len(rate)), 0))])


def hysteresis(soc: Floats, rate: float) -> Floats:
    """The state that moves towards 1 on charge and -1 on discharge, from zero (Gong, equation 2.16)."""
    moved = np.diff(soc, prepend=soc[0])
    keep = np.exp(-rate * np.abs(moved))
    return recur(keep, (1 - keep) * np.sign(moved))
