"""Which one further test would improve a fit most."""

from __future__ import annotations

import numpy as np

from .design import Run
from .plausible import MILD_DEGC, reaches_empty
from .prior import Prior

_ENOUGH_CHANGES = 8
"""Each constant-current log has two changes of its current, and a pulse test or a drive has dozens."""
_COVERED_SOC = (0.1, 0.9)
_ENOUGH_DEGC = 15.0
_LEAST_CHARGE = 0.3
_SLOW_C = 0.1


def next_test(runs: list[Run], prior: Prior, covered: tuple[float, float]) -> str:
    """The first gap that is left, in the order of what each costs the gauge."""
    degc = np.concatenate([run.log.temperature_degc for run in runs])
    charged = max(float(np.maximum(np.diff(run.soc), 0) @ (run.branch[1:] > 0.5)) for run in runs)
    slow = any(np.ptp(run.soc) > 0.5 and np.quantile(np.abs(run.rate), 0.95) <= _SLOW_C for run in runs)
    deepest = min(runs, key=lambda run: run.soc.min())
    if covered[0] > _COVERED_SOC[0] and reaches_empty(deepest) and np.median(deepest.log.temperature_degc) > MILD_DEGC:
        return (
            f"a slow discharge from full. The deepest log was empty after {1 - covered[0]:.0%} of --capacity, "
            "and if a slow one is too, that figure is too high and every SOC with it"
        )
    if covered[0] > _COVERED_SOC[0] or covered[1] < _COVERED_SOC[1]:
        return "a discharge from full to the cut-off, because the logs leave part of the SOC's range unseen"
    if prior.changes < _ENOUGH_CHANGES * len(runs):
        return (
            "a pulse test from full to empty, such as 6 minutes at C/2 and then 20 at rest, over and over. "
            "A steady current cannot tell the resistance from the OCV"
        )
    if charged < _LEAST_CHARGE:
        return "a whole charge with the product's own charger, which shows the hysteresis and where a charge ends"
    if np.ptp(degc) < _ENOUGH_DEGC:
        return "the same test at the product's lowest temperature, where the resistance is now only a guess"
    if not slow:
        return "a slow discharge at C/20, which shows the OCV near empty and the whole capacity"
    return "a log of the product's own load. Keep it out of the fit, and check the file on it with `bms replay`"
