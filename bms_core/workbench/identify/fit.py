"""Fit one of the workbench's models, and add it to a cell as its `[circuit]` section."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
from numpy.polynomial import Polynomial

from ...cell.circuit import PARTS, Circuit, OcvForm
from ...cell.keys import SOC_RANGE_PCT
from ...cell.schema import Cell
from ...errors import InputError
from ...fit import circuit as kernel_fit
from ...fit.anchor import Starts, known_soc, starts_of
from ...fit.design import Grid, Run, prepare
from ...fit.noise import noise_levels
from ...gauge.run import check_belongs
from ...samples import Floats, Samples
from ...textfile import validate
from ..tables import BRANCHES, OCV, R_DISCHARGE, cell_tables, model_voltage_v, resample
from ..windows import fit_windows
from .cost import cost_of, factor
from .search import best_sizes, genetic, least_squares
from .terms import Bounds, Structure, circuit_keys, structure

MODELS = tuple(kind for kind in PARTS if kind != "windowed")
OCV_FORMS: tuple[str, ...] = get_args(OcvForm)
LAWS = ("auto", "none", "ocv", "resistance", "both")
METHODS = ("least-squares", "genetic", "windows")

_LEFT_OUT_SHARE = 0.1
_FALLING_PER_VOLT = 5e-4
_ONE_TEMPERATURE_DEGC = 15.0
_LEAST_SWING_C = 1.0
"""Steps of current that add up to less than this cannot tell the resistances from the OCV."""


@dataclass(frozen=True)
class Recipe:
    """Which model to fit, and how. Without `ocv` it is a table, or the form that the model or the method prescribes.

    `laws` says what follows the temperature; `auto` is both, if the logs cover several. `bounds` replaces the usual
    bounds of parameters, by their keys in `[circuit]` or k0, k1, ... for the OCV's.
    """

    model: str = "1rc"
    ocv: str | None = None
    laws: str = "auto"
    method: str = "least-squares"
    bounds: Bounds = field(default_factory=dict)
    seed: int = 0

    def __post_init__(self) -> None:
        for what, value, known in (
            ("model", self.model, MODELS),
            ("OCV form", self.form, OCV_FORMS),
            ("temperature law", self.laws, LAWS),
            ("method", self.method, METHODS),
        ):
            if value not in known:
                raise InputError(f"There is no {what} {value!r}. Use one of {', '.join(known)}.")
        if self.model == "combined" and self.form != "combined":
            raise InputError(
                f"The combined model has its own OCV form. For the {self.form} form, use the model simple."
            )
        fotouhi = self.model == "1rc" and self.form == "polynomial" and self.laws in ("auto", "none")
        if self.method == "windows" and (self.bounds or not fotouhi):
            raise InputError(
                "The method windows fits the model 1rc with polynomials, without bounds or temperature laws. "
                "Leave the other choices out, or use least-squares."
            )
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}. Give 0 or more.")

    @property
    def form(self) -> str:
        usual = "polynomial" if self.method == "windows" else "combined" if self.model == "combined" else "table"
        return self.ocv or usual


@dataclass(frozen=True, eq=False)
class Miss:
    """How a model does on one log. Errors are averages over time, where the SOC lies within the tables."""

    name: str
    residual_v: Floats
    rms_v: float
    mean_abs_v: float


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The cell with its new `circuit`, that circuit's error on each log, and what the user should know of it."""

    cell: Cell
    circuit: Circuit
    logs: tuple[Miss, ...]
    notes: tuple[str, ...]


def fit_model(
    cell: Cell,
    logs: Sequence[Samples],
    recipe: Recipe,
    *,
    soc0: Starts = None,
    progress: Callable[[float], None] = lambda share: None,
) -> ModelFit:
    """Fit a model to a cell's logs, which get their SOC as in `fit_cell`. The rest of the cell stays as it is."""
    runs, notes = runs_of(cell, logs, soc0), []
    if recipe.method == "windows":
        keys, left_out = _windowed(cell, logs, soc0), None
        if np.ptp([np.median(log.temperature_degc) for log in logs]) > _ONE_TEMPERATURE_DEGC:
            notes.append("The windowed fit pools all temperatures. Give it logs at one temperature.")
    else:
        model, factors, sizes, log_rates = identify(cell, runs, recipe, progress)
        keys, left_out = circuit_keys(model, sizes, np.exp(log_rates)), []
        notes += _at_bounds(model, recipe.bounds, keys)
        for at, run in enumerate(runs):
            # A log left out keeps a little weight, so that ranges which it alone covers stay defined.
            others = [*factors[:at], np.sqrt(_LEFT_OUT_SHARE) * factors[at], *factors[at + 1 :]]
            without = circuit_keys(model, best_sizes(cost_of(model, others), log_rates), np.exp(log_rates))
            left_out.append(miss(with_circuit(cell, without), run))
    if sum(np.abs(np.diff(np.round(run.rate, 1))).sum() for run in runs) < _LEAST_SWING_C:
        notes.append("The current hardly changes, so the resistances are guesses. Add a pulse or drive log.")
    fitted = with_circuit(cell, keys)
    misses = [miss(fitted, run) for run in runs]
    fitted = with_circuit(cell, keys | _noise(fitted, runs, left_out or misses))
    assert fitted.circuit is not None
    return ModelFit(fitted, fitted.circuit, tuple(misses), (*notes, *_falling(fitted)))


def runs_of(cell: Cell, logs: Sequence[Samples], soc0: Starts) -> list[Run]:
    """Give each log its SOC."""
    if not logs:
        raise InputError("There is no log to fit. Give at least one.")
    runs = []
    for log, start in zip(logs, starts_of(soc0, len(logs)), strict=True):
        check_belongs(cell, log)
        run = prepare(log, known_soc(log, cell.capacity_ah, start, cell.coulombic_efficiency), cell.capacity_ah)
        if np.mean(run.weight > 0) < 0.5:
            raise InputError(f"{log.name}: its SOC is mostly beyond -5 to 105 %. Check the cell and the starting SOC.")
        runs.append(run)
    if np.ptp(np.concatenate([run.soc[run.weight > 0] for run in runs])) < 0.05:
        raise InputError(f"{logs[0].name}: the logs span under 5 % of SOC. Add a log of a deeper discharge.")
    return runs


def identify(
    cell: Cell, runs: list[Run], recipe: Recipe, progress: Callable[[float], None]
) -> tuple[Structure, list[Floats], Floats, Floats]:
    """Return the model's layout, each log's factor, the best sizes, and the logarithms of the best rates."""
    model = structure(runs, cell.capacity_ah, recipe.model, recipe.form, recipe.laws, recipe.bounds)
    factors = [factor(model, run, len(runs)) for run in runs]
    cost = cost_of(model, factors)
    return (
        model,
        factors,
        *(genetic(cost, recipe.seed, progress) if recipe.method == "genetic" else least_squares(cost)),
    )


def with_circuit(cell: Cell, keys: dict[str, Any]) -> Cell:
    return cell.model_copy(update={"circuit": validate(Circuit, keys, "the fitted circuit")})


def miss(cell: Cell, run: Run) -> Miss:
    """The error of the cell's model, in the very form that the estimators will run."""
    model_v = model_voltage_v(cell_tables(cell), run.log, run.soc, run.lag_rate * cell.capacity_ah, cell.capacity_ah)
    return summarise(run, run.log.voltage_v - model_v)


def summarise(run: Run, residual_v: Floats) -> Miss:
    share = np.where(run.weight > 0, np.clip(run.dt_s, 0.01, 1.0), 0.0)
    share /= share.sum()
    return Miss(run.log.name, residual_v, float(np.sqrt(share @ residual_v**2)), float(share @ np.abs(residual_v)))


def _windowed(cell: Cell, logs: Sequence[Samples], soc0: Starts) -> dict[str, Any]:
    fit = fit_windows(logs, cell.capacity_ah, soc0=soc0, coulombic_efficiency=cell.coulombic_efficiency)
    ocv_k, r0_k, r1_k, c1_k = (
        [float(f"{k:.10g}") for k in polynomial.convert(kind=Polynomial).coef] for polynomial in fit.polynomials
    )
    ends = np.clip(100 * np.array([fit.windows.soc.min(), fit.windows.soc.max()]), *SOC_RANGE_PCT)
    degc = np.median(np.concatenate([log.temperature_degc for log in logs]))
    axes = {"soc_pct": np.round(ends, 1).tolist(), "temperature_degc": [round(float(degc), 1)]}
    return dict(kind="windowed", ocv_form="polynomial", ocv_k=[ocv_k], r0_k=r0_k, r1_k=r1_k, c1_k=c1_k, **axes)


def _noise(cell: Cell, runs: list[Run], left_out: list[Miss]) -> dict[str, Any]:
    """Noise levels by the kernel's own rule. Beyond the logs' temperatures they are at least the kernel's."""
    tables, model = cell_tables(cell), cell.model
    grid = Grid(np.array(model.soc_pct) / 100, np.array(model.temperature_degc))
    ocv_v, ohm = (
        resample(values, 100 * tables.soc, tables.degc, grid.soc, grid.degc)
        for values in (
            tables.points[..., OCV],
            tables.points[..., R_DISCHARGE] + tables.points[..., BRANCHES::2].sum(-1),
        )
    )
    residuals = [each.residual_v for each in left_out]
    shown = np.zeros((3, *grid.shape))
    lumped = kernel_fit.Circuit(ocv_v, ohm * cell.capacity_ah, 0 * ohm, 1 + 0 * ohm, 0.0, residuals, residuals, shown)
    levels = noise_levels(runs, grid, lumped, (0.0, 1.0))
    seen_degc = np.concatenate([run.log.temperature_degc for run in runs])
    unseen = np.abs(grid.degc - np.clip(grid.degc, seen_degc.min(), seen_degc.max()))[:, None] > 1
    keys: dict[str, Any] = {"noise_soc_pct": model.soc_pct, "noise_temperature_degc": model.temperature_degc}
    for key, per_c in (("slow_ohm", levels.slow), ("fast_ohm", levels.fast)):
        table = per_c / cell.capacity_ah + unseen * np.array(getattr(cell.noise, key))
        keys[key] = [[float(f"{value:.3g}") for value in row] for row in table]
    return keys


def _at_bounds(model: Structure, given: Bounds, keys: dict[str, Any]) -> list[str]:
    """A size at its usual bound of zero is merely unused, and the usual bounds of r_edge_rate are part of its law."""
    values = keys | {f"k{at}": column for at, column in enumerate(np.transpose(keys["ocv_k"]))}
    return [
        f"{name} ended at its bound of {bound:g}, so the logs ask for a value beyond it."
        for name, pair in model.bounds.items()
        for bound in pair
        if name in given or (name in values and bound and name != "r_edge_rate")
        if np.isclose(values[name], bound, rtol=1e-3, atol=1e-6).any()
    ]


def _falling(cell: Cell) -> list[str]:
    tables = cell_tables(cell)
    ocv_v = tables.points[..., OCV]
    sag_v = (np.maximum.accumulate(ocv_v, axis=1) - ocv_v).max(axis=0) * ((tables.soc >= 0) & (tables.soc <= 1))
    if sag_v.max() <= _FALLING_PER_VOLT * np.median(ocv_v):
        return []
    return [
        f"This OCV falls by {1e3 * sag_v.max():.0f} mV as the SOC rises to {100 * tables.soc[sag_v.argmax()]:.0f} %, "
        "and an estimator can lock in there. The table form is fitted so that it rises."
    ]
