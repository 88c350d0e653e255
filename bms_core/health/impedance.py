"""Fit Gong's circuit (section 3.2), with an inductor for the leads, to an impedance spectrum.

Z = jwL + Rs + Rct / (1 + (jw tau)^p) + W / sqrt(jw), where the CPE's coefficient is tau^p / Rct.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, nnls

from ..errors import InputError
from ..samples import Floats
from .estimate import Estimate, likeness, reach, within_factor

Complexes: TypeAlias = NDArray[np.complex128]

_POOR_RESIDUAL = 0.05
_INCONSISTENT_RESIDUAL = 0.02
_LEAST_FREQUENCIES = 6
FLAGS = {
    "short": f"fewer than {_LEAST_FREQUENCIES} frequencies were measured",
    "misfit": f"the circuit misses the spectrum by over {100 * _POOR_RESIDUAL:g} % RMS",
    "unsteady": "it fails the Kramers-Kronig test, so the cell drifted or the sweep is noisy",
    "no-arc": "the sweep does not show enough of the arc to fix Rct",
}

_EXPONENTS = (0.3, 1.0)
_WIDEST_LOG_BOUND = np.log(2.0)
_NEGLIGIBLE = 1e-6
_ELEMENTS = ("inductance_h", "rs_ohm", "rct_ohm", "warburg_ohm_per_sqrt_s", "tau_s", "cpe_exponent", "cpe_coefficient")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One sweep, in any order. The imaginary part is negative where the cell is capacitive. `soc` is a fraction."""

    frequency_hz: Floats
    impedance_ohm: Complexes
    name: str = "spectrum"
    temperature_degc: float | None = None
    soc: float | None = None

    def __post_init__(self) -> None:
        hz, ohm = np.asarray(self.frequency_hz, np.float64), np.asarray(self.impedance_ohm, np.complex128)
        if hz.ndim != 1 or hz.shape != ohm.shape or not hz.size:
            raise InputError(f"{self.name}: there are {hz.size} frequencies and {ohm.size} impedances. Give pairs.")
        bad = np.flatnonzero(~((hz > 1e-9) & (hz < 1e12) & (np.abs(ohm) > 1e-12) & (np.abs(ohm) < 1e15)))
        if bad.size:
            raise InputError(
                f"{self.name}: point {bad[0] + 1} has {ohm[bad[0]]:.4g} Ohm at {hz[bad[0]]:g} Hz, "
                "which cannot have been measured. Remove it."
            )
        object.__setattr__(self, "frequency_hz", hz)
        object.__setattr__(self, "impedance_ohm", ohm)


@dataclass(frozen=True, eq=False)
class SpectrumFit:
    """The circuit's elements by name, each None if the spectrum does not fix it to a factor of two.

    `relative_residual` is the median of |error| / |Z| over the frequencies, and `rms_residual` its RMS.
    `kramers_kronig_residual` is the RMS that no linear, steady cell could explain. `flags` holds keys of `FLAGS`,
    and is empty for a good fit.
    """

    spectrum: Spectrum
    elements: dict[str, Estimate | None]
    model_ohm: Complexes | None
    relative_residual: float | None
    rms_residual: float | None
    kramers_kronig_residual: float | None
    flags: tuple[str, ...]


def fit_spectrum(spectrum: Spectrum) -> SpectrumFit:
    """Fit an inductor, Rs, Rct in parallel with a CPE, and a Warburg element. No starting guess is needed."""
    if len(np.unique(spectrum.frequency_hz)) < _LEAST_FREQUENCIES:
        return SpectrumFit(spectrum, dict.fromkeys(_ELEMENTS), None, None, None, None, ("short",))
    jw, z = 2j * np.pi * spectrum.frequency_hz.astype(np.complex128), spectrum.impedance_ohm
    bounds = _bounds(jw, z)
    fits = [
        least_squares(
            lambda logs: _stacked((_circuit(logs, jw)[0] - z) / np.abs(z)),
            start,
            lambda logs: _stacked(_circuit(logs, jw)[1] / np.abs(z)[:, None]),
            bounds,
            ftol=1e-6,
            max_nfev=100,
        )
        for start in np.clip(_starts(jw, z), *bounds)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    elements = _elements(best.x, best.jac, best.fun)
    model = _circuit(best.x, jw)[0]
    error, consistency = np.abs(model / z - 1), _kramers_kronig(jw, z)
    rms = float(np.sqrt(np.mean(error**2)))
    flags = []
    if rms > _POOR_RESIDUAL:
        flags.append("misfit")
    if consistency is not None and consistency > _INCONSISTENT_RESIDUAL:
        flags.append("unsteady")
    if elements["rct_ohm"] is None or not np.abs(jw).min() < np.exp(-best.x[4]) < np.abs(jw).max():
        flags.append("no-arc")
        elements |= dict.fromkeys(("rct_ohm", "tau_s"))
    return SpectrumFit(spectrum, elements, model, float(np.median(error)), rms, consistency, tuple(flags))


def _shapes(jw: Complexes, tau_s: float, exponent: float) -> Complexes:
    """The impedance of each element at a size of one."""
    return np.stack([jw, np.ones_like(jw), 1 / (1 + (jw * tau_s) ** exponent), 1 / np.sqrt(jw)], axis=1)


def _circuit(logs: Floats, jw: Complexes) -> tuple[Complexes, Complexes]:
    """The impedance, and its derivatives by the logarithms of L, Rs, Rct, W, tau and p."""
    *sizes, tau_s, exponent = np.exp(logs)
    parts = _shapes(jw, tau_s, exponent) * sizes
    by_tau = -exponent * parts[:, 2] * (1 - parts[:, 2] / sizes[2])
    return parts.sum(axis=1), np.column_stack([parts, by_tau, by_tau * np.log(jw * tau_s)])


def _stacked(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


def _unit_sizes(w: Floats) -> Floats:
    """The L, Rs, Rct and W that each reach one ohm within the sweep."""
    return np.array([1 / w.max(), 1, 1, np.sqrt(w.min())])


def _bounds(jw: Complexes, z: Complexes) -> tuple[Floats, Floats]:
    """Each element may range from invisible to dominant."""
    w, size = np.abs(jw), np.abs(z)
    low = [*(_NEGLIGIBLE * size.min() * _unit_sizes(w)), 0.01 / w.max(), _EXPONENTS[0]]
    high = [*(1e3 * size.max() * _unit_sizes(w)), 100 / w.min(), _EXPONENTS[1]]
    return np.log(low), np.log(high)


def _starts(jw: Complexes, z: Complexes) -> Floats:
    """With tau and p fixed the circuit is linear, so a grid over those two finds every basin. Return the best two."""
    w = np.abs(jw)
    taus = np.geomspace(1 / w.max(), 1 / w.min(), 3 + int(2 * np.log10(w.max() / w.min())))
    visible = 1e-3 * np.abs(z).min() * _unit_sizes(w)
    costs, starts = [], []
    for tau_s, exponent in product(taus, (0.5, 0.7, 0.9)):
        sizes, cost = _best_sizes(_shapes(jw, tau_s, exponent), z)
        costs.append(cost)
        starts.append(np.log([*np.maximum(sizes, visible), tau_s, exponent]))
    grid = np.reshape(costs, (len(taus), -1))
    profile = np.pad(grid.min(axis=1), 1, constant_values=np.inf)
    basins = np.flatnonzero((profile[1:-1] <= profile[:-2]) & (profile[1:-1] <= profile[2:]))
    basins = basins[np.argsort(profile[basins + 1])][:2]
    return np.array([starts[basin * grid.shape[1] + grid[basin].argmin()] for basin in basins])


def _best_sizes(shapes: Complexes, z: Complexes) -> tuple[Floats, float]:
    design = _stacked(shapes / np.abs(z)[:, None])
    norms = np.linalg.norm(design, axis=0)
    sizes, cost = nnls(design / norms, _stacked(z / np.abs(z)))
    return sizes / norms, cost


def _elements(logs: Floats, jacobian: Floats, residual: Floats) -> dict[str, Estimate | None]:
    """A circuit's misfit is alike at neighbouring frequencies, so they count as fewer independent points."""
    alike = likeness(residual, 0.9)
    freedom = len(residual) - len(logs)
    variance = max(float(residual @ residual) / freedom, _NEGLIGIBLE**2) * (1 + alike) / (1 - alike)
    covariance = np.linalg.inv(jacobian.T @ jacobian / variance + 1e-4 * np.eye(len(logs)))
    exponent = np.exp(logs[5])
    slopes = np.vstack([np.eye(len(logs)), [0, 0, -1, 0, exponent, exponent * logs[4]]])
    values = np.exp([*logs, exponent * logs[4] - logs[2]])
    bounds = reach(freedom) * np.sqrt(np.abs(np.diag(slopes @ covariance @ slopes.T)))
    return {
        name: within_factor(value, bound) if bound < _WIDEST_LOG_BOUND else None
        for name, value, bound in zip(_ELEMENTS, values, bounds, strict=True)
    }


def _kramers_kronig(jw: Complexes, z: Complexes) -> float | None:
    """Boukamp's linear test: a ladder of RC pairs follows any cell that was linear and steady during the sweep."""
    w = np.abs(jw)
    taus = np.geomspace(0.3 / w.max(), 3 / w.min(), 3 + int(3 * np.log10(w.max() / w.min())))
    shapes = np.column_stack([jw / w.max(), np.ones_like(jw), w.min() / jw, 1 / (1 + np.outer(jw, taus))])
    design, target = _stacked(shapes.astype(np.complex128) / np.abs(z)[:, None]), _stacked(z / np.abs(z))
    if (freedom := len(target) - shapes.shape[1]) < _LEAST_FREQUENCIES:
        return None
    error = design @ np.linalg.lstsq(design, target)[0] - target
    return float(np.sqrt(2 * (error @ error) / freedom))
