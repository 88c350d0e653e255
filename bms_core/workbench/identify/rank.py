"""Fit several models without one of the logs, and rank them on that log."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...cell.model import corners, lookup
from ...cell.schema import Cell
from ...errors import InputError
from ...fit import fit_cell
from ...fit.anchor import Starts, starts_of
from ...fit.design import Run
from ...samples import Samples
from ..tables import OCV, cell_tables
from .fit import MODELS, OCV_FORMS, Miss, Recipe, identify, miss, runs_of, summarise, with_circuit
from .terms import circuit_keys

_LIVELY_SHARE = 0.25
_NEAR_DEGC = 8.0


@dataclass(frozen=True, eq=False)
class Ranked:
    """One model's place. `recipe` is None for the kernel's own tables."""

    recipe: Recipe | None
    parameters: int
    fitted_mean_abs_v: float
    left_out: Miss


@dataclass(frozen=True, eq=False)
class Ranking:
    """The models, by their mean error on the log with the index `left_out`. `best` is the first that has a recipe."""

    left_out: int
    models: tuple[Ranked, ...]
    best: Recipe
    other_temperature: bool
    """No other log loads the cell near that one's temperature, so its errors are those of `_allowing`."""


def every_recipe(like: Recipe | None = None) -> list[Recipe]:
    """Each model with each OCV form, or with the one that `like` names. The rest of each recipe is that of `like`."""
    like = like or Recipe()
    forms = [like.ocv] if like.ocv else OCV_FORMS
    # Gong's simple model with the combined OCV is Zhang's combined model, and is listed once, as that.
    return [
        replace(like, model=model, ocv=form)
        for model in MODELS
        for form in forms
        if model not in ("simple", "combined") or (model == "combined") == (form == "combined")
    ]


def rank_models(
    cell: Cell,
    logs: Sequence[Samples],
    recipes: Sequence[Recipe] | None = None,
    *,
    left_out: int | None = None,
    soc0: Starts = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Ranking:
    """Rank `recipes`, by default all, and the kernel's tables. No fit sees the log with the index `left_out`.

    By default that is a log with a varying current, at the middle temperature, and if possible one that another shares.
    """
    recipes = every_recipe() if recipes is None else recipes
    if len(logs) < 2:
        raise InputError("Models are ranked on a log left out, so one log is too few. Give two or more.")
    if not recipes or any(recipe.method == "windows" for recipe in recipes):
        raise InputError("Only models fitted by least-squares or genetic can be ranked. Choose one of those methods.")
    runs = runs_of(cell, logs, soc0)
    typical, twinned = _choices(cell, runs)
    left_out = typical if left_out is None else left_out
    if not 0 <= left_out < len(logs):
        raise InputError(f"There is no log {left_out} to leave out. Give an index from 0 to {len(logs) - 1}.")
    unseen = runs[left_out]
    seen = [run for at, run in enumerate(runs) if at != left_out]
    starts = [start for at, start in enumerate(starts_of(soc0, len(logs))) if at != left_out]

    def place(recipe: Recipe | None, parameters: int, fitted: Cell) -> Ranked:
        fitted_v = np.mean([miss(fitted, run).mean_abs_v for run in seen])
        return Ranked(recipe, parameters, float(fitted_v), (miss if twinned[left_out] else _allowing)(fitted, unseen))

    efficiency = cell.coulombic_efficiency
    kernel = fit_cell(
        [run.log for run in seen], cell.capacity_ah, soc0=starts, coulombic_efficiency=efficiency, insist=True
    ).cell
    models = [place(None, 4 * np.size(kernel.model.ocv_v) + 1, kernel)]
    for done, recipe in enumerate(recipes):
        progress(done / len(recipes))
        model, _, sizes, log_rates = identify(cell, seen, recipe, lambda share: None)
        fitted = with_circuit(cell, circuit_keys(model, sizes, np.exp(log_rates)))
        models.append(place(recipe, len(sizes) + len(log_rates), fitted))
    # The collapse at cut-off would decide a ranking by RMS. Within 0.1 mV, the smaller model wins.
    models.sort(key=lambda ranked: (round(ranked.left_out.mean_abs_v, 4), ranked.parameters))
    best = next(ranked.recipe for ranked in models if ranked.recipe)
    return Ranking(left_out, tuple(models), best, not twinned[left_out])


def _allowing(cell: Cell, run: Run) -> Miss:
    """The error after the best offset, and the best factor on all that the model adds to its OCV.

    At a temperature that no fit saw, those two errors dwarf the rest, and the model that ranks first is the luckiest.
    """
    tables, residual_v = cell_tables(cell), miss(cell, run).residual_v
    ocv_v = lookup(tables.points[..., OCV], corners(tables.soc, tables.degc, run.soc, run.log.temperature_degc))
    allowed = np.column_stack([np.ones_like(ocv_v), run.log.voltage_v - residual_v - ocv_v])
    left_v = residual_v
    # Reweighting turns least squares into the least mean error, which the collapse at cut-off does not sway.
    for _ in range(10):
        root = np.sqrt(run.weight / np.maximum(np.abs(left_v), 1e-4))
        left_v = residual_v - allowed @ np.linalg.lstsq(allowed * root[:, None], residual_v * root)[0]
    return summarise(run, left_v)


def _choices(cell: Cell, runs: list[Run]) -> tuple[int, list[bool]]:
    """The log to leave out by default, and for each log whether a lively one shares its temperature."""
    swings = np.array([np.abs(np.diff(run.rate)).sum() / max(run.dt_s.sum(), 1e-9) for run in runs])
    degc = [float(np.median(run.log.temperature_degc)) for run in runs]
    # A slow log would not tell circuits apart.
    lively = np.flatnonzero(swings >= _LIVELY_SHARE * np.median(swings)).tolist()
    twinned = [
        any(abs(own - degc[other]) < _NEAR_DEGC for other in lively if other != at) for at, own in enumerate(degc)
    ]
    # Nor would one that nothing fits.
    errors = np.array([miss(cell, runs[at]).mean_abs_v for at in lively])
    usual = [at for at, error in zip(lively, errors, strict=True) if error <= 2 * np.median(errors)]
    choices = sorted([at for at in usual if twinned[at]] or usual, key=degc.__getitem__)
    return choices[len(choices) // 2], twinned
