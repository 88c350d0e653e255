"""Fit a cell's model and noise levels to its logs."""

from collections.abc import Mapping, Sequence

from ..samples import Samples
from .anchor import Starts
from .result import Fit


def fit_cell(
    logs: Sequence[Samples],
    capacity_ah: float,
    *,
    soc0: Starts = None,
    name: str = "cell",
    source: str = "",
    limits: Mapping[str, float] | None = None,
    coulombic_efficiency: float = 1.0,
    insist: bool = False,
) -> Fit:
    """Fit a cell to any mix of drive, pulse and slow logs.

    Each log starts full, unless it holds a finished charge or `soc0` says otherwise, for all logs or in a list for
    each. `limits` takes the keys of a cell file's `[limits]`; those left out are inferred from the logs and marked so.
    A capacity that the logs contradict by more than a quarter is refused, unless you `insist`.
    """
    from .cell import fit_logs  # SciPy loads here, so that running a gauge never waits for it.

    return fit_logs(logs, capacity_ah, soc0, name, source, limits or {}, coulombic_efficiency, insist)
