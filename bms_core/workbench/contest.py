"""Run several estimators over one log, and grade each against a reference SOC."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..cell.schema import Cell
from ..errors import InputError
from ..gauge.compare import SETTLING_S
from ..gauge.run import check_belongs
from ..samples import Floats, Samples
from .problem import Estimate, Estimator, Problem
from .run import ESTIMATORS, checked, find

CONVERGED = 0.02
"""An estimator has converged once it stays this near the reference for `SETTLING_S`, or until the log ends."""
_WARM_UP_SAMPLES = 2000


@dataclass(frozen=True)
class Grade:
    """Errors are fractions of SOC, averaged over time after the first `SETTLING_S`, or half of a shorter log."""

    rmse: float
    mean_error: float
    """The mean of the error's size."""
    largest_error: float
    inside_bound: float
    """The share of the time in which the reference lay within the estimator's own bound."""
    converged_s: float | None


@dataclass(frozen=True, eq=False)
class Entry:
    """One estimator's run. `step_s` is processor time for each sample, without compiling or training."""

    name: str
    estimate: Estimate
    grade: Grade
    step_s: float


@dataclass(frozen=True, eq=False)
class Contest:
    """The entries, best RMSE first, and the reason of each estimator that refused the log."""

    entries: tuple[Entry, ...]
    refused: Mapping[str, str]


def compare_estimators(
    cell: Cell,
    samples: Samples,
    reference_soc: Floats,
    soc0: float | None = None,
    *,
    soc0_bound: float | None = None,
    estimators: Sequence[str] = tuple(ESTIMATORS),
    own: Mapping[str, Estimator] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Contest:
    """Grade the named `estimators`, and your `own` functions under the names that you give them."""
    if np.shape(reference_soc) != (len(samples),) or not np.isfinite(reference_soc).all():
        raise InputError(f"{samples.name}: the reference SOC must have a number for each of {len(samples)} samples.")
    check_belongs(cell, samples)
    problem = Problem(cell, samples, soc0, soc0_bound)
    problem.start()  # Builds the model that they share, so that none is charged for it.
    functions = {name: find(name) for name in estimators} | dict(own or {})
    columns = (samples.time_s, samples.current_a, samples.voltage_v, samples.temperature_degc)
    opening = Samples(*(column[:_WARM_UP_SAMPLES] for column in columns), name=samples.name)
    entries, refused = [], {}
    for done, (name, function) in enumerate(functions.items(), 1):
        try:
            with suppress(InputError):
                function(Problem(cell, opening, soc0, soc0_bound))
            began = time.process_time()
            returned = function(problem)
            step_s = (time.process_time() - began) / len(samples)
            answer = checked(returned, name, len(samples))
            entries.append(Entry(name, answer, grade(samples, answer, reference_soc), step_s))
        except InputError as error:
            refused[name] = str(error)
        if progress:
            progress(done / len(functions))
    return Contest(tuple(sorted(entries, key=lambda entry: np.nan_to_num(entry.grade.rmse, nan=np.inf))), refused)


def settling_s(samples: Samples) -> float:
    """How much of the log's start the errors leave out."""
    return float(min(SETTLING_S, (samples.time_s[-1] - samples.time_s[0]) / 2))


def grade(samples: Samples, answer: Estimate, reference_soc: Floats) -> Grade:
    """Hold one answer against the reference."""
    time_s, error = samples.time_s - samples.time_s[0], np.abs(np.subtract(answer.soc, reference_soc))
    judged = time_s >= settling_s(samples)
    values = np.stack([error**2, error, error <= answer.soc_bound])[:, judged]
    square, mean, inside = np.average(values, axis=1, weights=np.maximum(samples.dt_s[judged], 1e-9))
    converged_s = None
    for first, stop in np.flatnonzero(np.diff(error <= CONVERGED, prepend=False, append=False)).reshape(-1, 2):
        if stop == len(time_s) or time_s[stop - 1] - time_s[first] >= SETTLING_S:
            converged_s = float(time_s[first])
            break
    return Grade(float(np.sqrt(square)), float(mean), float(error[judged].max()), float(inside), converged_s)
