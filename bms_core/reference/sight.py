"""The SOC without the filter (docs/modules.md, section 1)."""

from ..cell.tables import EMPTY_SOC, HYSTERESIS_UV, MAX_UV, R1
from .count import c_rate
from .filter import P11
from .fixed import clamp, divide, mul, square_root, wide
from .model import drop, fast_noise, slow_noise
from .signature import Place, State, Table, jit_inner
from .table import CUTOFF_RATE, CUTOFF_SOC, cutoff, field, locate_soc, lookup, lookup_r0, soc_at


@jit_inner
def sight(g: State, cell: Table, temperature: Place, current_ua: int, voltage_uv: int) -> tuple[int, int]:
    """Read the SOC and its standard deviation, in ppm, from a sample that has passed `limit`."""
    rate = clamp(c_rate(cell, current_ua), -(2**28), 2**28)
    lag = clamp(g.lag, -(2**28), 2**28)
    soc = g.soc
    for _ in range(2):
        at = locate_soc(cell, soc)
        r0, r1 = lookup_r0(g, cell, at, temperature), lookup(cell, at, temperature, R1)
        rested = voltage_uv - drop(field(cell, HYSTERESIS_UV), g.branch) - drop(r0, rate) - drop(r1, lag)
        soc = soc_at(cell, temperature, rested)
    lag_doubt = (abs(lag) >> 2) + (square_root(g.covariance[P11] >> 4) >> 4)
    doubt = slow_noise(g, cell, at, temperature) + fast_noise(g, cell, at, temperature, rate, r0) + drop(r1, lag_doubt)
    margin = 2 * doubt + (field(cell, MAX_UV) >> 10)
    reach = max(soc_at(cell, temperature, rested + margin) - soc, soc - soc_at(cell, temperature, rested - margin))
    return mul(soc, 1000000), mul(reach, 500000) + 5000


@jit_inner
def measured_empty(cell: Table, temperature: Place, load: int) -> tuple[int, int]:
    """The SOC at which a mean discharge of size `load` reaches the cut-off, and the load that was measured."""
    measured = cutoff(cell, temperature, CUTOFF_SOC) - 2**28
    heaviest = cutoff(cell, temperature, CUTOFF_RATE) >> 3
    soc = field(cell, EMPTY_SOC)
    if heaviest > 0:
        soc += divide(wide(max(measured - soc, 0), clamp(load, 0, heaviest)), heaviest)
    return soc, heaviest
