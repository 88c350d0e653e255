"""What the model foresees (docs/modules.md, section 4)."""

from typing import NamedTuple

from ..cell.tables import CAPACITY_UAH, DEAD_UV, EMPTY_SOC, FULL_UA, MAX_UV, PRECHARGE_UA, PRECHARGE_UV, R0, R1, RC_RATE
from .count import c_rate, charge_of
from .fixed import (
    HOUR_MS,
    INT_MAX,
    MOST_RATE,
    MOST_UV,
    ONE,
    SOC_MIN,
    UNIT,
    clamp,
    decay,
    divide,
    fraction,
    mul,
    share,
    times,
    to_q30,
    toward,
    within,
)
from .model import drop, worn
from .signature import Place, Sample, State, Table, jit_inner
from .state import NO_CURRENT
from .table import (
    CHARGE_HOT,
    CHARGE_UA,
    CUTOFF_RATE,
    CUTOFF_SOC,
    DISCHARGE_HOT,
    DISCHARGE_UA,
    SOC_ORIGIN,
    cutoff,
    cutoff_uv,
    field,
    later_field,
    lookup,
    ocv,
    soc_at,
    steady_ohm,
)

_LEAST_AHEAD_MS = 10_000
_DERATING_MDEGC = 2**12


class Outlook(NamedTuple):
    """What both current limits start from."""

    temperature: Place
    now: int
    """The measured rate."""
    seen: int
    """The SOC that the measured voltage stands for."""
    ahead_ms: int
    ohm0: int
    ohm1: int
    built_up: int
    """The share of its way that the RC branch goes in `ahead_ms`."""


@jit_inner
def measured_cutoff(cell: Table, temperature: Place) -> tuple[int, int]:
    """The SOC at which the heaviest measured discharge ended, and its size, from Q27 to Q24."""
    return cutoff(cell, temperature, CUTOFF_SOC) - SOC_ORIGIN, cutoff(cell, temperature, CUTOFF_RATE) >> 3


@jit_inner
def measured_empty(g: State, cell: Table, temperature: Place, size: int) -> int:
    """Where a discharge of this size ends, between where a light one and the heaviest measured one did."""
    ended, heaviest = measured_cutoff(cell, temperature)
    if g.unreached > 0:
        ended = max(ended, ONE - worn(g, to_q30(UNIT - g.unreached)))
    empty_soc = field(cell, EMPTY_SOC)
    return toward(empty_soc, max(ended, empty_soc), fraction(min(size, heaviest), heaviest))


@jit_inner
def look_ahead(g: State, cell: Table, temperature: Place, sample: Sample) -> Outlook:
    dt_ms, ua, uv, _ = sample
    now = within(c_rate(cell, ua), MOST_RATE - 1)
    seen = soc_at(cell, temperature, uv - drop(g.r0_uv, now))
    if g.flags & NO_CURRENT:
        now = divide(now, 2)
    ahead_ms = max(2 * min(dt_ms, HOUR_MS), _LEAST_AHEAD_MS)
    ohm0 = max(lookup(cell, temperature, R0, seen), lookup(cell, temperature, R0, g.soc))
    ohm1 = max(lookup(cell, temperature, R1, seen), lookup(cell, temperature, R1, g.soc))
    built_up = ONE - decay(lookup(cell, temperature, RC_RATE, g.soc), ahead_ms)
    return Outlook(temperature, now, seen, ahead_ms, ohm0, ohm1, built_up)


@jit_inner
def swing_from(cell: Table, temperature: Place, at: int, change: int, most: int) -> int:
    """How far the voltage would move at the rate `most`, while the SOC moves on from `at` by `change`."""
    a = min(at, ONE - change) if change > 0 else max(at, SOC_MIN - change)
    b = a + change
    more_ohm = max(steady_ohm(cell, temperature, b) - steady_ohm(cell, temperature, a), 0)
    return abs(ocv(cell, temperature, b) - ocv(cell, temperature, a)) + drop(more_ohm, most)


@jit_inner
def swing(g: State, cell: Table, ahead: Outlook, side: int, most: int) -> int:
    """The larger swing: from the SOC, or from as near the end as the SOC may be."""
    change = side * min(worn(g, charge_of(most, ahead.ahead_ms)), ONE // 2)
    doubt = min(3 * g.sigma, ONE // 2)
    furthest = max(g.soc + doubt, ahead.seen) if side > 0 else min(g.soc - doubt, ahead.seen)
    here = swing_from(cell, ahead.temperature, g.soc, change, most)
    return max(here, swing_from(cell, ahead.temperature, furthest, change, most))


@jit_inner
def rise_at(g: State, ahead: Outlook, side: int, rate: int) -> int:
    """How far the voltage would go towards its limit. Where the current falls, half the resistance is relied on."""
    high = max(g.step_resistance, g.resistance)
    drop_uv = drop(ahead.ohm0, rate - side * ahead.now) + drop(mul(ahead.ohm1, ahead.built_up), rate - side * g.lag)
    return times(drop_uv, high if drop_uv > 0 else high // 2, MOST_UV)


@jit_inner
def most_current(g: State, cell: Table, ahead: Outlook, side: int, most_ua: int, room_uv: int) -> int:
    """`side` is 1 to charge, and -1 to discharge."""
    most = c_rate(cell, most_ua)
    if room_uv < 0:
        room_uv *= 2  # An overshoot is undone in haste.
    reserve_uv = 2 * swing(g, cell, ahead, side, most) + divide(drop(ahead.ohm0 + ahead.ohm1, most), 8)
    at_most = room_uv - rise_at(g, ahead, side, most) - reserve_uv
    safe_ua = most_ua
    if at_most < 0:
        present = clamp(side * ahead.now, 0, most)
        at_present = room_uv - rise_at(g, ahead, side, present) - mul(reserve_uv, fraction(present, most))
        if at_present > 0:
            safe = toward(present, most, fraction(at_present, at_present - at_most))
        else:
            at_rest = room_uv - rise_at(g, ahead, side, 0)
            safe = mul(present, fraction(at_rest, at_rest - at_present))
        safe_ua = times(field(cell, CAPACITY_UAH), safe, INT_MAX)
    return min(safe_ua, most_ua - divide(most_ua, 64))


@jit_inner
def derating(hot: int, mdegc: int) -> int:
    return share(max(hot - mdegc, 0), _DERATING_MDEGC)


@jit_inner
def limit_currents(g: State, cell: Table, temperature: Place, sample: Sample) -> tuple[int, int]:
    """Take a sample that has passed `limit`. Return `charge_ua` and `discharge_ua`."""
    _, _, uv, mdegc = sample
    if uv <= later_field(cell, DEAD_UV, 0):
        return 0, 0
    ahead = look_ahead(g, cell, temperature, sample)
    allowed_ua, stop_uv = field(cell, CHARGE_UA), cutoff_uv(cell)
    if uv < later_field(cell, PRECHARGE_UV, stop_uv):
        allowed_ua = min(allowed_ua, later_field(cell, PRECHARGE_UA, field(cell, FULL_UA)))
    floor_uv = stop_uv + divide(stop_uv, 128)
    charge_ua = most_current(g, cell, ahead, 1, allowed_ua, field(cell, MAX_UV) - uv)
    discharge_ua = most_current(g, cell, ahead, -1, -field(cell, DISCHARGE_UA), uv - floor_uv)
    return (
        mul(charge_ua, derating(field(cell, CHARGE_HOT), mdegc)),
        mul(discharge_ua, derating(field(cell, DISCHARGE_HOT), mdegc)),
    )
