"""The cell's model (docs/arithmetic.md, section 6)."""

from ..cell.tables import (
    CHARGE_NOISE_UV,
    FAST_NOISE,
    HYSTERESIS_UV,
    NOISE_UV,
    OCV_NOISE,
    OFFSET_SIGMA,
    R0,
    R1,
    RC_RATE,
    SLOW_NOISE,
)
from .count import charge_of, stored
from .filter import OFFSET, RESISTANCE, SLOW_ERROR, SOC, WEAR, cap_soc, couple, fade, loosen
from .fixed import (
    HOUR_MS,
    MILLION,
    MOST_ERROR_UV,
    MOST_RATE,
    MOST_SIGMA,
    MOST_UV,
    ONE,
    SOC_MAX,
    SOC_MIN,
    UNIT,
    clamp,
    decay,
    mul,
    q,
    q24,
    q30,
    share,
    times,
    to_q30,
    toward,
    within,
)
from .signature import Place, State, Table, Window, jit_inner
from .state import REOPENED
from .table import field, later_field, lookup, ocv, steady_ohm

_BISECTIONS = 11
CROSSINGS = 16
"""The hysteresis nears its branch by this many factors of e for each capacity."""
_MOST_SLACK = q30(1, 256)
_LOAD_MS = 2**18
_RESTED_LOAD = q24(1, 32)
"""Added to the load, because a rested cell still errs."""

# The variances that the states gain: in Q60 for each ms, and in Q30 for each capacity of travel.
_OFFSET_PER_MS = q(60, 1, 8 * MILLION * HOUR_MS)
_SOC_PER_MS = q(60, 1, 2 * MILLION * HOUR_MS)
_WEAR_PER_TRAVEL = q30(25, MILLION)
_RESISTANCE_PER_TRAVEL = q30(1, 20)
_SOC_PER_TRAVEL = q30(4, MILLION)

_RELEASE_TRAVEL, _RELEASE_MS = q30(1, 16), 2**19
_SLOW_ERROR_TRAVEL, _SLOW_ERROR_MS = q30(1, 32), 2**23


@jit_inner
def drop(ohm_uv: int, rate: int) -> int:
    return times(ohm_uv, rate, MOST_UV)


@jit_inner
def worn(g: State, x: int) -> int:
    """A rate or a charge, against the true capacity in place of the file's."""
    return times(x, UNIT + g.wear, ONE)


@jit_inner
def offset_rate(g: State, cell: Table) -> int:
    return mul(g.offset, field(cell, OFFSET_SIGMA))


@jit_inner
def lift(g: State, cell: Table) -> int:
    return mul(field(cell, HYSTERESIS_UV), g.hysteresis)


@jit_inner
def follow_hysteresis(g: State, change: int) -> None:
    pushed = g.slack + change
    g.slack = clamp(pushed, 0, _MOST_SLACK)
    play = pushed - g.slack
    if play != 0:
        keep = decay(CROSSINGS, abs(play))
        g.hysteresis = toward(ONE if play > 0 else 0, g.hysteresis, keep)
        g.hysteresis_doubt = mul(g.hysteresis_doubt, keep)
    room = share(max(ONE - g.soc, 0), ONE // CROSSINGS)
    g.hysteresis = min(g.hysteresis, room)
    g.hysteresis_doubt = min(g.hysteresis_doubt, room)


@jit_inner
def move_soc(g: State, cell: Table, window: Window) -> None:
    counted = charge_of(stored(cell, window.rate), window.dt_ms)
    wanted = worn(g, counted)
    allowed = clamp(wanted, SOC_MIN - g.soc, SOC_MAX - g.soc)
    g.soc += allowed
    g.distrust = min(g.distrust + abs(wanted - allowed), MOST_SIGMA)
    both = within(counted + charge_of(offset_rate(g, cell), min(window.dt_ms, HOUR_MS)), ONE)
    g.moved = within(g.moved + both, ONE)
    g.travel = min(g.travel + abs(worn(g, both)), ONE)
    follow_hysteresis(g, worn(g, both))


@jit_inner
def advance(g: State, cell: Table, window: Window) -> None:
    dt_ms, _, uv, rate, temperature = window
    move_soc(g, cell, window)
    true_rate = within(rate + offset_rate(g, cell), MOST_RATE - 1)
    g.lag = toward(true_rate, g.lag, decay(lookup(cell, temperature, RC_RATE, g.soc), dt_ms))
    g.load = toward(g.load, abs(rate), share(dt_ms, _LOAD_MS))
    r0 = lookup(cell, temperature, R0, g.soc)
    drop_uv = drop(r0, true_rate) + drop(lookup(cell, temperature, R1, g.soc), g.lag)
    model_uv = (
        ocv(cell, temperature, g.soc)
        + times(lift(g, cell), UNIT + g.hysteresis_gain, MOST_UV)
        + times(drop_uv, g.resistance, MOST_UV)
    )
    g.r0_uv = times(r0, g.resistance, MOST_ERROR_UV)
    g.source_uv = model_uv - drop(g.r0_uv, rate)
    g.interval_ms += dt_ms
    if uv != 0:
        g.measured_ms += dt_ms
        g.miss_uv_ms += within(uv - model_uv, MOST_ERROR_UV) * dt_ms
        g.drop_uv_ms += within(drop_uv, MOST_ERROR_UV) * dt_ms


@jit_inner
def next_interval(g: State) -> None:
    g.interval_ms = g.measured_ms = g.moved = g.travel = g.miss_uv_ms = g.drop_uv_ms = 0


@jit_inner
def loaded(g: State, per_load_uv: int, more_uv: int) -> int:
    return times(drop(per_load_uv, g.load + _RESTED_LOAD) + more_uv, max(g.resistance, UNIT), MOST_ERROR_UV)


@jit_inner
def model_errors(g: State, cell: Table, temperature: Place, drop_uv: int) -> tuple[int, int, int]:
    """The sigmas `fast_uv, slow_uv, lasting_uv`."""
    noise_uv = field(cell, NOISE_UV)
    branch = mul(field(cell, HYSTERESIS_UV), q30(1, 8))
    expected = (
        times(noise_uv, q24(5, 2), MOST_ERROR_UV)
        + lookup(cell, temperature, OCV_NOISE, g.soc)
        + loaded(g, lookup(cell, temperature, SLOW_NOISE, g.soc), 0)
        + mul(later_field(cell, CHARGE_NOISE_UV, 0), share(max(g.lag, 0), q24(1, 32)))
        + mul(branch + 4 * noise_uv, g.hysteresis)
        + mul(8 * branch, mul(g.hysteresis, ONE - g.hysteresis))
        + mul(branch, g.hysteresis_doubt)
    )
    slow_uv = clamp(expected, mul(g.misfit_uv, q30(1, 4)), MOST_ERROR_UV)
    lasting_uv = max(mul(slow_uv, q30(1, 6)), mul(g.misfit_uv, q30(1, 3)))
    return loaded(g, lookup(cell, temperature, FAST_NOISE, g.soc), abs(drop_uv) // 16), slow_uv, lasting_uv


@jit_inner
def steady(g: State, cell: Table) -> bool:
    """Whether the current has kept its size for some minutes."""
    return bool(abs(abs(g.lag - offset_rate(g, cell)) - g.load) < g.load // 8)


@jit_inner
def wear_shows(g: State) -> bool:
    """Under a heavy load, polarisation that the model lacks looks just like a lost capacity."""
    shows: bool = (
        g.load < q24(1, 10)
        or (g.hysteresis > ONE // 2 and g.load < UNIT)
        or (abs(g.offset) > UNIT // 2 and g.load < UNIT // 4)
        or g.journey == ONE
        or g.resistance >= q24(3, 2)
        or g.flags & REOPENED != 0
    )
    return shows


@jit_inner
def predict_wear(g: State) -> None:
    g.journey = min(g.journey + g.travel // 2, ONE)
    g.wear_mean = toward(g.wear_mean, g.wear, g.travel)
    trend = to_q30(within(g.wear - g.wear_mean, UNIT))
    per_travel = _WEAR_PER_TRAVEL + mul(mul(trend, trend), q30(1, 3))
    pace = min(share(g.travel, _RELEASE_TRAVEL), share(g.interval_ms, _RELEASE_MS))
    released = mul(g.wear_reserve, pace) if wear_shows(g) else 0
    g.wear_reserve -= released
    loosen(g, WEAR, g.travel * per_travel + released * ONE, ONE // 2)
    g.lasting = min(g.lasting + mul(times(g.wear_reserve, q24(12, 5), ONE), g.travel), MOST_SIGMA)


@jit_inner
def predict_slow_error(g: State) -> None:
    keep = max(ONE - share(g.travel, _SLOW_ERROR_TRAVEL) - share(g.interval_ms, _SLOW_ERROR_MS), 0)
    g.slow_error = mul(g.slow_error, keep)
    fade(g, SLOW_ERROR, keep)
    loosen(g, SLOW_ERROR, (ONE - keep) * (ONE + min(keep, ONE - 1)), ONE)


@jit_inner
def predict(g: State, cell: Table) -> int:
    """Carry the doubts over the interval. Return the drift, which is the offset's charge."""
    per_offset = worn(g, mul(field(cell, OFFSET_SIGMA), charge_of(UNIT, g.interval_ms)))
    couple(g, OFFSET, min(per_offset, ONE // 2))
    couple(g, WEAR, g.moved)
    loosen(g, OFFSET, g.interval_ms * _OFFSET_PER_MS, ONE)
    predict_wear(g)
    loosen(g, RESISTANCE, g.travel * _RESISTANCE_PER_TRAVEL, q30(1, 6))
    predict_slow_error(g)
    loosen(g, SOC, g.travel * _SOC_PER_TRAVEL + g.interval_ms * _SOC_PER_MS, MOST_SIGMA)
    cap_soc(g)
    g.distrust -= mul(g.distrust, mul(g.travel, q30(1, 2)))
    return times(per_offset, g.offset, ONE // 2)


@jit_inner
def crossing(g: State, cell: Table, temperature: Place, rate: int, limit_uv: int) -> int:
    """The SOC at which a steady `rate` takes the voltage to `limit_uv` (docs/modules.md, section 4)."""
    worn_rate = times(rate, g.resistance, MOST_RATE)
    low, high = SOC_MIN, ONE
    for _ in range(_BISECTIONS):
        middle = low + (high - low) // 2
        if ocv(cell, temperature, middle) + drop(steady_ohm(cell, temperature, middle), worn_rate) < limit_uv:
            low = middle
        else:
            high = middle
    return high
