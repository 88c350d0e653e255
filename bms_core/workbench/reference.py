"""Choose the SOC that estimators are graded against, from what a log offers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cell.schema import Cell
from ..gauge.run import replay
from ..samples import Floats, Samples

_DOUBTFUL = 0.05


@dataclass(frozen=True, eq=False)
class Reference:
    """`source` says in words what was assumed. Where `measured` is false, the SOC is only the kernel's."""

    soc: Floats
    source: str
    measured: bool = True
    suspect: bool = False
    """The counter's zero was assumed, and the voltage contradicts it."""


def choose_reference(
    cell: Cell, samples: Samples, kernel_soc: Floats, true_soc: Floats | None, true_soc0: float | None
) -> Reference:
    """The first there is of: charge counted from `true_soc0`, the log's own SOC, its counter, the kernel's SOC."""
    counter = samples.net_capacity_ah
    if true_soc0 is not None:
        soc = true_soc0 + _stored(cell, samples)
        counted = "integrated current" if counter is None else "the log's Net Capacity counter"
        return Reference(soc, f"{counted}, from {100 * true_soc0:g} % at the start")
    if true_soc is not None:
        return Reference(true_soc, "the log's True SOC")
    if counter is None:
        return Reference(kernel_soc, "the kernel's SOC, since the log has no True SOC or Net Capacity", measured=False)
    soc = 1 + counter[0] / cell.capacity_ah + _stored(cell, samples)
    kernel = replay(cell, samples)
    suspect = np.median(np.abs(soc - kernel.soc) - kernel.soc_bound) > _DOUBTFUL
    source = f"the log's Net Capacity counter, taken as zero at full, so {100 * soc[0]:.1f} % at the start"
    return Reference(soc, source, suspect=bool(suspect))


def _stored(cell: Cell, samples: Samples) -> Floats:
    steps = np.diff(samples.charge_ah(), prepend=0.0) / cell.capacity_ah
    return np.cumsum(np.where(steps > 0, cell.coulombic_efficiency * steps, steps))
