"""The display (docs/modules.md, section 5)."""

from ..cell.tables import FULL_UA, FULL_UV, HYSTERESIS_UV, MAX_UV, R1, RC_RATE
from .count import c_rate
from .fixed import ONE, clamp, decay, divide, mul, scale, sign, square_root, wide
from .gauge import limit
from .model import drop, worn
from .sight import measured_empty
from .signature import Place, Record, Sample, State, Table, jit_inner
from .state import FULL, STARTED
from .table import (
    CHARGE_UA,
    DISCHARGE_UA,
    MIN_UV,
    SOC_MIN,
    field,
    locate_soc,
    locate_temperature,
    lookup,
    lookup_r0,
    ocv,
)


@jit_inner
def display_step(display: Record, g: State, cell: Table, sample: Sample) -> tuple[int, int, int, int, int]:
    """Return `display_ppm, to_empty_s, to_full_s, charge_ua, discharge_ua`."""
    dt_ms, current_ua, voltage_uv, temperature_mdegc = limit(sample)
    started = g.window_ms == 0 if g.flags & STARTED else display.tick_ms == 0
    if started:
        clear(display)
    else:
        display.window_rate_ms += wide(clamp(c_rate(cell, current_ua), -(2**28), 2**28), dt_ms)
        display.window_ms += dt_ms
    if started or display.window_ms >= 900:
        temperature = locate_temperature(cell, temperature_mdegc)
        refresh(display, g, cell, temperature, display.window_ms, current_ua, voltage_uv, started)
    slew = min(dt_ms, 102000) * 10630
    charging = current_ua > 0 and display.fast > 0 and display.slow > 0
    display.shown += clamp(display.aim - display.shown, -slew, slew if charging else 0)
    return mul(display.shown, 1000000), display.to_empty_s, display.to_full_s, display.charge_ua, display.discharge_ua


@jit_inner
def clear(display: Record) -> None:
    display.window_rate_ms = display.window_ms = display.tick_ms = display.fast = display.slow = display.sustained = 0
    display.age_ms = display.contrary_ms = display.low_ms = display.empty = display.knee = display.aim = 0
    display.shown = display.to_empty_s = display.to_full_s = display.charge_ua = display.discharge_ua = 0


@jit_inner
def refresh(
    display: Record, g: State, cell: Table, temperature: Place, dt: int, current_ua: int, voltage_uv: int, started: bool
) -> None:
    if not started:
        follow_load(display, dt, divide(display.window_rate_ms, dt))
    display.window_rate_ms = display.window_ms = 0
    fast, slow = display.fast, display.slow
    display.tick_ms -= min(dt, display.tick_ms)
    if display.tick_ms == 0:
        display.tick_ms = 16000
        modelled = crossing(g, cell, temperature, -display.sustained, field(cell, MIN_UV))
        display.empty = max(modelled, measured_empty(cell, temperature, -slow)[0])
        display.knee = crossing(g, cell, temperature, fast, field(cell, MAX_UV)) if fast > 0 else ONE
    target = usable(display, g, cell, dt, current_ua, voltage_uv)
    if started:
        display.aim = display.shown = target
    else:
        steer(display, g, target, dt)
    display.to_empty_s = display.to_full_s = -1
    if slow < -64:
        display.to_empty_s = 0 if target == 0 else seconds(g, g.soc - display.empty, -slow)
    elif slow > 64 and fast > 64:
        display.to_full_s = time_to_full(display, g, cell, voltage_uv)
    limit_currents(display, g, cell, temperature)


@jit_inner
def lagged(value: int, towards: int, dt: int, bits: int) -> int:
    """A first-order lag with a time constant of 2^`bits` ms."""
    return value + mul(towards - value, min(dt, 1 << bits) << (30 - bits))


@jit_inner
def follow_load(display: Record, dt: int, rate: int) -> None:
    step = min(dt, 2**20)
    display.age_ms = min(display.age_ms + step, 2**21)
    display.slow += mul(rate - display.slow, divide(wide(step, ONE), display.age_ms))
    fast = display.fast = display.slow if display.age_ms < 2**16 else lagged(display.fast, rate, dt, 16)
    along = sign(fast < 0, display.slow)
    display.contrary_ms = display.contrary_ms + step if 4 * along < abs(fast) or along > 4 * abs(fast) else 0
    if display.contrary_ms >= 180000:
        display.slow = fast
        display.age_ms = 2**16
        display.contrary_ms = 0
    display.sustained = max(0 if display.age_ms < 2**16 else lagged(display.sustained, 0, dt, 20), -fast)


@jit_inner
def crossing(g: State, cell: Table, temperature: Place, rate: int, limit_uv: int) -> int:
    """The SOC at which a steady `rate` holds the voltage at `limit_uv`."""
    low, high = SOC_MIN, ONE
    for _ in range(11):
        middle = low + ((high - low) >> 1)
        at = locate_soc(cell, middle)
        ohm = lookup_r0(g, cell, at, temperature) + lookup(cell, at, temperature, R1)
        if ocv(cell, temperature, middle) + drop(ohm, rate) < limit_uv:
            low = middle
        else:
            high = middle
    return high


@jit_inner
def usable(display: Record, g: State, cell: Table, dt: int, current_ua: int, voltage_uv: int) -> int:
    span = max(ONE - display.empty, 1)
    share = divide(wide(clamp(g.soc - display.empty, 0, span), ONE), span)
    min_uv = field(cell, MIN_UV)
    low = current_ua < 0 and 0 < voltage_uv <= min_uv + (min_uv >> 8)
    display.low_ms = min(display.low_ms + min(dt, 15000), 30000) if low else 0
    usual = display.age_ms >= 2**18 and c_rate(cell, current_ua) >= display.slow + (display.slow >> 2)
    return 0 if display.low_ms == 30000 or (usual and display.low_ms >= 2000) or (low and share < 53687091) else share


@jit_inner
def steer(display: Record, g: State, target: int, dt: int) -> None:
    if display.fast > 0 and display.slow > 0:
        display.aim = ONE if g.flags & FULL else lagged(display.aim, target, dt, 14)
    elif target == 0:
        display.aim = 0
    elif display.aim >= target:
        display.aim = lagged(display.aim, target, dt, 14)
    else:
        ratio = divide(wide(display.aim, ONE), target)
        used = scale(worn(g, max(-display.fast, 0)), dt, 16, ONE)
        display.aim = max(display.aim - mul(mul(used, ratio), ratio), 0)


@jit_inner
def seconds(g: State, span: int, rate: int) -> int:
    return divide(wide(max(span, 0) >> 6, 3600), max(worn(g, rate), 64))


@jit_inner
def time_to_full(display: Record, g: State, cell: Table, voltage_uv: int) -> int:
    fast = display.fast
    taper = min(c_rate(cell, field(cell, FULL_UA)), fast)
    bend = g.soc if voltage_uv >= field(cell, FULL_UV) else max(display.knee, g.soc)
    mean = mul(fast + taper + 4 * square_root(wide(fast, taper)), 178956971)
    return seconds(g, bend - g.soc, fast) + seconds(g, ONE - bend, mean)


@jit_inner
def limit_currents(display: Record, g: State, cell: Table, temperature: Place) -> None:
    at = locate_soc(cell, g.soc)
    r1 = lookup(cell, at, temperature, R1)
    left = decay(lookup(cell, at, temperature, RC_RATE), 10000)
    ohm = lookup_r0(g, cell, at, temperature) + mul(r1, ONE - left)
    rest = ocv(cell, temperature, g.soc) + drop(field(cell, HYSTERESIS_UV), g.branch) + drop(r1, mul(g.lag, left))
    above, below = field(cell, MAX_UV) - rest, rest - field(cell, MIN_UV)
    display.charge_ua = most_current(g, cell, temperature, ohm, field(cell, CHARGE_UA), above)
    display.discharge_ua = most_current(g, cell, temperature, ohm, field(cell, DISCHARGE_UA), below)


@jit_inner
def most_current(g: State, cell: Table, temperature: Place, ohm: int, limit_ua: int, room: int) -> int:
    rate = c_rate(cell, limit_ua)
    later = g.soc + mul(worn(g, rate), 190887435)
    swing = abs(ocv(cell, temperature, later) - ocv(cell, temperature, g.soc)) + drop(ohm, abs(rate)) + 1
    return divide(wide(abs(limit_ua), clamp(room, 0, swing)), swing)
