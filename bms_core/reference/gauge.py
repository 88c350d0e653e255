"""A step (docs/arithmetic.md, section 10), and `init` from section 3."""

from ..cell.tables import FULL_UA, FULL_UV
from ..gauge.records import Status
from .correct import anchor, correct, settle
from .count import MOST_CHARGE_NC, anchor_soc, as_window, c_rate, charge_of, count, counted_ppm, lasts, limit
from .fixed import INT_MAX, MILLION, MOST_RATE, SOC_MAX, SOC_MIN, divide, mul, q30
from .model import advance, drop, next_interval, predict
from .signature import Reading, Sample, State, Table, Window, jit_inline, jit_inner
from .start import forget, start
from .state import EMPTY, FULL, NO_CELL, NO_VOLTAGE, REOPENED, RUNNING, SATURATED, SOC_LIMIT, STARTED, zero
from .table import check, field

INTERVAL_MS = 15_500
_HURRIED_INTERVAL_MS = 2_700
_YOUNG_MS = 120_000


def init(g: State, cell: Table) -> None:
    """Take an `unpacked` state."""
    if check(cell, len(cell)) == Status.OK:
        forget(g)
    else:
        zero(g)


@jit_inner
def correction_due(g: State, rate: int) -> bool:
    hurried = g.age_ms < _YOUNG_MS or g.flags & REOPENED != 0 or charge_of(abs(rate), g.interval_ms) >= q30(1, 101)
    due: bool = g.interval_ms >= (_HURRIED_INTERVAL_MS if hurried else INTERVAL_MS)
    return due


@jit_inline
def take_window(g: State, cell: Table, window: Window) -> None:
    was_full, full_ua = g.flags & FULL != 0, field(cell, FULL_UA)
    full = lasts(g, window.uv >= field(cell, FULL_UV) and divide(full_ua, 8) < window.ua <= full_ua, window.dt_ms)
    at = anchor_soc(cell) if full else 0
    advance(g, cell, window)
    g.age_ms = min(g.age_ms + window.dt_ms, _YOUNG_MS)
    g.flags = (g.flags & REOPENED) | (FULL if full else 0) | (NO_VOLTAGE if window.uv == 0 else 0)
    if at != 0 and was_full:
        g.soc = at
        next_interval(g)
    elif at != 0 or correction_due(g, window.rate):
        drift = predict(g, cell)
        g.flags &= ~REOPENED
        if at != 0:
            anchor(g, at, drift)
        else:
            correct(g, cell, window.temperature, drift)
        settle(g)
        next_interval(g)


@jit_inner
def step(g: State, cell: Table, sample: Sample) -> Reading:
    if g.phase != EMPTY:
        closed, means = count(g, cell, limit(sample))
        if closed:
            window = as_window(cell, means)
            if g.phase == RUNNING:
                take_window(g, cell, window)
            else:
                start(g, cell, window, 0)
    return read(g, cell, sample)


@jit_inner
def read(g: State, cell: Table, sample: Sample) -> Reading:
    """Take the sample as it was given."""
    if g.phase == EMPTY:
        return 0, MILLION, 0, 0, NO_CELL
    rate, counted = c_rate(cell, sample[1]), counted_ppm(g, cell)
    flags = g.flags & ~STARTED
    if (
        limit(sample) != sample
        or abs(rate) == MOST_RATE
        or abs(counted) == INT_MAX
        or abs(g.charge_nc) == MOST_CHARGE_NC
    ):
        flags |= SATURATED
    if g.soc == SOC_MIN or g.soc == SOC_MAX:
        flags |= SOC_LIMIT
    return mul(g.soc, MILLION), mul(g.sigma, 3 * MILLION), counted, g.source_uv + drop(g.r0_uv, rate), flags
