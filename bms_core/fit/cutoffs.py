"""Note where the logs reached their cut-off. In the cold or under load, the voltage collapses before a 1RC model's."""

from __future__ import annotations

import numpy as np

from .design import Run

_NEAR = 1.02
_MOST_SOC_AFTER = 0.02
_LAST_S = 5.0
_LOAD_S = 1800.0


def cutoffs(runs: list[Run], capacity_ah: float, voltage_min_v: float) -> dict[str, list[float]] | None:
    """Return the keys of a cell file's `[cutoffs]`, from each log whose deepest point is at the cut-off voltage."""
    found = []
    for run in runs:
        log = run.log
        # Sensor noise at rest would move the deepest point, so it is the first within a hair of the deepest.
        end = int(np.argmax(run.soc <= run.soc.min() + 2e-4))
        last = np.abs(log.time_s - log.time_s[end]) <= _LAST_S
        last[end : end + 2] = True
        began = min(int(np.searchsorted(log.time_s, log.time_s[end] - _LOAD_S)), max(end - 1, 0))
        # The load is what emptied the cell, so time spent charging or resting before the discharge is left out.
        before = slice(began + int(np.argmax(log.current_a[began : end + 1] < 0.05 * log.current_a.min())), end + 1)
        seconds = run.dt_s[before].sum()
        drawn_a = -(log.current_a[before] * run.dt_s[before]).sum() / seconds if seconds else 0.0
        low = log.voltage_v <= _NEAR * voltage_min_v
        # A log that dipped to the cut-off and went on for long was stopped by something else. So was one that
        # another outlasted.
        lasted = run.soc[before][low[before]].max(initial=-1) - run.soc[end] > _MOST_SOC_AFTER
        lasted |= any(_went_deeper(other, capacity_ah, log.temperature_degc[end], run.soc[end]) for other in runs)
        if low[last].any() and not lasted and drawn_a > 0 and run.soc[end] < 0.5:
            found.append(
                (round(log.temperature_degc[end], 1), float(f"{drawn_a:.4g}"), round(max(100 * run.soc[end], -5), 1))
            )
    keys = ("temperature_degc", "current_a", "soc_pct")
    return dict(zip(keys, np.transpose(sorted(found)).tolist(), strict=True)) if found else None


def _went_deeper(run: Run, capacity_ah: float, degc: float, soc: float) -> bool:
    """Whether a log drew C/5 or more at about this temperature or colder, with far less charge left."""
    drawn_a = -run.log.current_a
    return bool(np.any((run.soc < soc - 0.1) & (run.log.temperature_degc < degc + 10) & (drawn_a > capacity_ah / 5)))
