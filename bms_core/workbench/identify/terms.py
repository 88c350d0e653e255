"""A model as a sum of terms. Each is linear in its own sizes, and may depend on one rate or time constant."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...cell.circuit import OCV_RATES, OCV_SIZES, PARTS, SINGULAR_FORMS
from ...cell.model import lag
from ...errors import InputError
from ...fit.design import Run, grid_for
from ...samples import Floats
from ..laws import hysteresis, last_sign, ocv_basis, resistance_basis

Bounds: TypeAlias = Mapping[str, tuple[float, float]]
Rows: TypeAlias = NDArray[np.intp]

_SINGULAR_MARGIN = 0.01
_RATE_BOUNDS = {
    "tau1_s": (1.0, 2000.0),
    "tau2_s": (1.0, 2000.0),
    "hysteresis_rate": (2.0, 2000.0),
    "r_edge_rate": (8.0, 100.0),
}
_OCV_RATE_BOUNDS = {"exponential": ((0.5, 200.0), (0.002, 5.0)), "reciprocal": ((0.002, 5.0),)}
_MOST_HYSTERESIS_PER_VOLT = 0.05


@dataclass(frozen=True, eq=False)
class Term:
    """`columns` gives what each of `names` multiplies, at some rows of a run and one value of `rate`.

    Each name has a size at each temperature of `degc`. An OCV term also has its `curve` over the SOC.
    """

    names: tuple[str, ...]
    degc: Floats
    columns: Callable[[Run, Rows, float], Floats]
    rate: str | None = None
    curve: Callable[[Floats, float], Floats] | None = None


@dataclass(frozen=True, eq=False)
class Structure:
    """A model with its parameters still open. An OCV table's sizes are its first entry and the rises after it."""

    kind: str
    ocv_form: str
    knots: Floats
    degc: Floats
    terms: tuple[Term, ...]
    bounds: Bounds
    capacity_ah: float

    @property
    def sizes(self) -> list[str]:
        """The name of each linear unknown, in order."""
        return [name for term in self.terms for name in term.names for _ in term.degc]

    @property
    def rates(self) -> list[str]:
        return [term.rate for term in self.terms if term.rate]

    def limits(self, names: list[str]) -> Floats:
        """A row of lower and a row of upper bounds."""
        return np.array([self.bounds[name] for name in names]).reshape(-1, 2).T


def structure(runs: list[Run], capacity_ah: float, kind: str, form: str, laws: str, given: Bounds) -> Structure:
    """Lay out a model for these logs. `laws` names what follows the temperature."""
    nodes, ocv_degc, ohm_degc = _temperatures(runs, laws)
    knots = grid_for(runs).soc
    if form != "table":
        soc = np.concatenate([run.soc[run.weight > 0] for run in runs])
        ends = (_SINGULAR_MARGIN, 1 - _SINGULAR_MARGIN) if form in SINGULAR_FORMS else (knots[0], knots[-1])
        knots = np.round(np.clip([soc.min(), soc.max()], *ends), 3)
    terms = (*_ocv_terms(form, knots, ocv_degc), *_load_terms(kind, ohm_degc, capacity_ah))
    nominal_v = float(np.median(np.concatenate([run.log.voltage_v for run in runs])))
    bounds = _bounds(terms, kind, form, nominal_v, capacity_ah)
    _check_bounds(given, bounds, terms, f"{kind} with the {form} OCV")
    return Structure(kind, form, knots, nodes, terms, bounds | dict(given), capacity_ah)


def circuit_keys(model: Structure, sizes: Floats, rates: Floats) -> dict[str, Any]:
    """The `[circuit]` section for these parameters."""
    names = np.array(model.sizes)
    values: dict[str, Any] = {name: sizes[names == name] for name in model.sizes}
    values |= dict(zip(model.rates, rates, strict=True))
    table = model.ocv_form == "table"
    ocv_names = [name for term in model.terms if term.curve for name in (*term.names, term.rate) if name]
    ocv_k = np.transpose(
        np.broadcast_arrays(*(values.pop(name) for name in (ocv_names if table else sorted(ocv_names))))
    )
    twins = (("tau1_s", "tau2_s"), ("r1_ohm", "r2_ohm"))
    alike = "tau2_s" in values and all(model.bounds[first] == model.bounds[second] for first, second in twins)
    if alike and values["tau1_s"] > values["tau2_s"]:
        for first, second in twins:
            values[first], values[second] = values[second], values[first]
    keys: dict[str, Any] = {
        "kind": model.kind,
        "ocv_form": model.ocv_form,
        "soc_pct": np.round(100 * model.knots, 1).tolist(),
        "temperature_degc": model.degc.tolist(),
        "ocv_k": (np.round(np.cumsum(ocv_k, axis=1), 5) if table else np.round(ocv_k, 8)).tolist(),
    }
    for name, value in values.items():
        rounded = [float(f"{number:.6g}") for number in np.ravel(value)]
        keys[name] = rounded if name in ("r_charge_ohm", "r_discharge_ohm", "r1_ohm", "r2_ohm") else rounded[0]
    return keys


def _temperatures(runs: list[Run], laws: str) -> tuple[Floats, Floats, Floats]:
    """The temperatures at which parameters are given: all of them, the OCV's, and the resistances'."""
    # A slow log says little about resistance, so a temperature counts by the square of its current.
    mean_square = np.mean([run.weight @ run.rate**2 for run in runs]) + 1e-30
    loaded = grid_for([replace(run, weight=run.weight * (run.rate**2 + 1e-30) / mean_square) for run in runs]).degc
    knots = loaded if len(loaded) > 1 else grid_for(runs).degc
    can = {"ocv": len(knots) > 1, "resistance": len(loaded) > 1}
    follows = {part: can[part] if laws == "auto" else laws in (part, "both") for part in can}
    if any(follows[part] and not can[part] for part in can):
        raise InputError(
            f"A temperature law needs loads at several temperatures, and these logs have them near {loaded[0]:g} degC. "
            "Add such logs, or leave the law out."
        )
    nodes = np.unique(knots[[0, len(knots) // 2, -1]]) if any(follows.values()) else np.round([knots.mean()], 1)
    return nodes, nodes if follows["ocv"] else nodes[:1], nodes if follows["resistance"] else nodes[:1]


def _ocv_terms(form: str, knots: Floats, degc: Floats) -> Iterator[Term]:
    def term(names: list[str], part: slice, rate: str | None = None) -> Term:
        def curve(soc: Floats, value: float) -> Floats:
            basis = ocv_basis(form, [value, value], knots, soc)[:, part]
            return basis @ np.tri(len(knots)) if form == "table" else basis

        return Term(tuple(names), degc, lambda run, rows, value: curve(run.soc[rows], value), rate, curve)

    if form == "table":
        yield term([f"table{at}" for at in range(len(knots))], slice(None))
        return
    rates = OCV_RATES.get(form, ())
    plain = OCV_SIZES[form] - 2 * len(rates)
    yield term([f"k{at}" for at in range(plain)], slice(plain))
    for column, at in enumerate(rates, plain):
        yield term([f"k{at - 1}"], slice(column, column + 1), f"k{at}")


def _load_terms(kind: str, degc: Floats, capacity_ah: float) -> Iterator[Term]:
    def ohmic(run: Run, rows: Rows, _: float) -> Floats:
        current_a = run.log.current_a[rows]
        return np.column_stack([np.maximum(current_a, 0), np.minimum(current_a, 0)])

    def by_soc(part: slice, run: Run, rows: Rows, edge_rate: float) -> Floats:
        return resistance_basis(run.soc[rows], edge_rate)[:, part] * run.log.current_a[rows, None]

    def branch(run: Run, rows: Rows, tau_s: float) -> Floats:
        return capacity_ah * lag(run.lag_rate, run.dt_s, tau_s)[rows, None]

    parts, once = PARTS[kind], degc[:1]
    yield Term(("r_charge_ohm", "r_discharge_ohm"), degc, ohmic)
    if len(degc) > 1:
        yield Term(("r_slope_ohm",), once, partial(by_soc, slice(1)))
        yield Term(("r_empty_ohm", "r_full_ohm"), once, partial(by_soc, slice(1, None)), "r_edge_rate")
    yield from (Term((f"r{n}_ohm",), degc, branch, f"tau{n}_s") for n in (1, 2) if f"r{n}_ohm" in parts)
    if "hysteresis_rate" in parts:
        yield Term(("hysteresis_v",), once, lambda run, rows, x: hysteresis(run.soc, x)[rows, None], "hysteresis_rate")
    elif "hysteresis_v" in parts:
        yield Term(("hysteresis_v",), once, lambda run, rows, _: last_sign(run.rate)[rows, None])


def _bounds(
    terms: tuple[Term, ...], kind: str, form: str, nominal_v: float, capacity_ah: float
) -> dict[str, tuple[float, float]]:
    """Wide enough for any cell: no resistance drops the whole voltage at 1C."""
    most_ohm, bounds = nominal_v / capacity_ah, {}
    rate_bounds = _RATE_BOUNDS | {
        f"k{at}": pair for at, pair in zip(OCV_RATES.get(form, ()), _OCV_RATE_BOUNDS.get(form, ()), strict=True)
    }
    for term in terms:
        for name in term.names:
            if name.startswith("table"):
                bounds[name] = (0.0, np.inf)
            elif term.curve:
                searched = term.rate or (form == "combined" and len(term.degc) == 1)
                bounds[name] = (-2 * nominal_v, 2 * nominal_v) if searched else (-np.inf, np.inf)
                # As in Zhang's table I. Below zero, -K1 / SOC would send the OCV up as the cell empties.
                if name == "k1" and form in ("combined", "reciprocal"):
                    bounds[name] = (0.0, bounds[name][1])
            elif name == "hysteresis_v":
                bounds[name] = (0.0, _MOST_HYSTERESIS_PER_VOLT * nominal_v)
            else:
                signed = name == "r_slope_ohm" or (kind == "one-state" and term.rate in ("tau1_s", "tau2_s"))
                bounds[name] = (-most_ohm if signed else 0.0, most_ohm)
        if term.rate:
            bounds[term.rate] = rate_bounds[term.rate]
    return bounds


def _check_bounds(given: Bounds, usual: Bounds, terms: tuple[Term, ...], model: str) -> None:
    names = [name for name in usual if not name.startswith("table")]
    for name, (low, high) in given.items():
        if name not in names:
            raise InputError(f"The model {model} has no parameter {name}. Bound one of {', '.join(names)}.")
        if not -np.inf < low < high < np.inf:
            raise InputError(f"The bounds of {name} are {low:g} and {high:g}. Give two numbers, the lower one first.")
        if any(term.rate == name for term in terms) and not 0 < high / 1e6 <= low:
            raise InputError(f"{name} is searched by its logarithm. Give bounds above 0, within a factor of a million.")
        if low < 0 <= usual[name][0]:
            raise InputError(f"{name} cannot be negative. Give a lower bound of 0 or more.")
