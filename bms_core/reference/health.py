"""Health (docs/modules.md, section 4)."""

from ..cell.tables import CAPACITY_UAH, OFFSET_SIGMA
from .count import c_rate
from .fixed import ONE, clamp, divide, mul, mulw, scale, sign, wide
from .gauge import limit
from .model import worn
from .sight import measured_empty, sight
from .signature import Record, Sample, State, Table, jit_inner
from .start import DRAW
from .state import FULL, STARTED
from .table import MIN_UV, field, locate_temperature


@jit_inner
def apart(a: int, b: int) -> int:
    return clamp(a - b, -(2**23), 2**23)


@jit_inner
def corrected(health: Record) -> int:
    return clamp(health.counted_ppm + health.bias_ppm, -(2**31 - 1), 2**31 - 1)


@jit_inner
def over_tick(health: Record, rate: int) -> int:
    return scale(mul(rate, 298261618), health.tick_ms, 30, 1000000)


@jit_inner
def health_step(health: Record, g: State, cell: Table, sample: Sample, gauged: Record) -> tuple[int, int, int, int]:
    """Return `capacity_uah, health_ppm, resistance_ppm, millicycles`."""
    dt_ms, current_ua, voltage_uv, temperature_mdegc = limit(sample)
    if g.flags & STARTED:
        learn(health, g)
        health.anchor.sigma_ppm = health.last_uv = health.tick_ms = health.bias_ppm = 0
        health.counted_ppm = gauged.counted_ppm
    else:
        health.tick_ms = min(health.tick_ms + min(dt_ms, 2**29), 2**29)
        if g.window_ms == 0:
            rate = clamp(c_rate(cell, current_ua), -(2**29), 2**29)
            health.drawn_ppm = min(health.drawn_ppm + max(apart(health.counted_ppm, gauged.counted_ppm), 0), 2**40)
            health.counted_ppm = gauged.counted_ppm
            watch_resistance(health, g, dt_ms, rate, voltage_uv, clamp(gauged.model_uv, 0, 2**27))
            watch_capacity(health, g, cell, rate, current_ua, voltage_uv, temperature_mdegc)
    kept = 2**29 - health.lost
    capacity_uah = scale(field(cell, CAPACITY_UAH), kept, 29, 2**31 - 1)
    return capacity_uah, mul(kept, 2000000), mul(2**28 + health.ohm, 4000000), mulw(health.drawn_ppm, 1073742)


@jit_inner
def watch_resistance(health: Record, g: State, dt_ms: int, rate: int, voltage_uv: int, model_uv: int) -> None:
    step = rate - health.last_rate
    expected = sign(step < 0, model_uv - health.last_model_uv)
    found = sign(step < 0, voltage_uv - health.last_uv)
    if (
        abs(step) >= 2**22
        and dt_ms <= 65536
        and g.flags == 0
        and g.soc > 2**28
        and health.last_uv > 0
        and voltage_uv > 0
        and found < 4 * expected
        and 8 * found > 3 * expected
    ):
        measured = max(scale(divide(wide(found, 2**28), expected), 2**28 + g.growth, 28, ONE), 2**27) - 2**28
        health.ohm_steps = min(health.ohm_steps + 1, 4096)
        health.ohm += divide(measured - health.ohm, health.ohm_steps + 1)
    health.last_rate = rate
    health.last_uv = voltage_uv
    health.last_model_uv = model_uv


@jit_inner
def watch_capacity(
    health: Record, g: State, cell: Table, rate: int, current_ua: int, voltage_uv: int, temperature_mdegc: int
) -> None:
    anchor, best, min_uv = health.anchor, health.best, field(cell, MIN_UV)
    cut_off = rate < 0 and voltage_uv <= min_uv + (min_uv >> 6)
    if sign(best.counted_ppm >= anchor.counted_ppm, apart(corrected(health), best.counted_ppm)) > 50000:
        learn(health, g)
    if health.tick_ms < 16000 and not cut_off:
        return
    offset_sigma = field(cell, OFFSET_SIGMA)
    offset = clamp(g.offset, -2 * offset_sigma, 2 * offset_sigma)
    health.bias_ppm = clamp(health.bias_ppm + over_tick(health, offset), -(2**31 - 1), 2**31 - 1)
    if anchor.sigma_ppm != 0:
        drift = over_tick(health, (offset_sigma >> 3) + (abs(offset) >> 1))
        anchor.sigma_ppm = min(anchor.sigma_ppm + drift, 1000000)
    health.tick_ms = 0
    if voltage_uv == 0:
        return
    temperature = locate_temperature(cell, temperature_mdegc)
    empty, heaviest = measured_empty(cell, temperature, -rate)
    if g.flags & FULL:
        soc, sigma = 1000000, 5000
    elif rate >= DRAW or (temperature_mdegc < 15000 and (cut_off or rate <= -(2**21))):
        return
    elif cut_off and -rate <= 2 * heaviest and g.lag <= rate - (rate >> 2):
        soc, sigma = mul(empty, 1000000), 10000
    else:
        soc, sigma = sight(g, cell, temperature, current_ua, voltage_uv)
    consider(health, g, soc, sigma, corrected(health))
    if cut_off and best.soc_ppm < 100000:
        learn(health, g)


@jit_inner
def keep(sighting: Record, soc: int, sigma: int, counted: int) -> None:
    sighting.soc_ppm = soc
    sighting.sigma_ppm = sigma
    sighting.counted_ppm = counted


@jit_inner
def consider(health: Record, g: State, soc: int, sigma: int, counted: int) -> None:
    """Keep the sighting that has the most charge between it and the anchor for their doubt."""
    anchor, best, last = health.anchor, health.best, health.last
    since = apart(counted, last.counted_ppm)
    if abs(soc - last.soc_ppm - worn(g, since)) > abs(since) + 2 * (sigma + last.sigma_ppm) + 100000:
        learn(health, g)
        anchor.sigma_ppm = 0
    keep(last, soc, sigma, counted)
    moved, seen = abs(apart(counted, anchor.counted_ppm)), abs(soc - anchor.soc_ppm)
    spread = sigma + anchor.sigma_ppm
    best_moved = abs(apart(best.counted_ppm, anchor.counted_ppm))
    if anchor.sigma_ppm == 0 or (best.sigma_ppm == 0 and sigma + (moved >> 3) < anchor.sigma_ppm):
        keep(anchor, soc, sigma, counted)
    elif (
        seen >= 300000
        and seen >= 6 * spread
        and (best.sigma_ppm == 0 or wide(moved, health.best_spread_ppm) > wide(best_moved, spread))
    ):
        keep(best, soc, sigma, counted)
        health.best_spread_ppm = spread


@jit_inner
def learn(health: Record, g: State) -> None:
    """One update of a scalar Kalman filter, whose `doubt` is the capacity's relative variance in Q30."""
    anchor, best = health.anchor, health.best
    if best.sigma_ppm == 0:
        return
    signed = apart(best.counted_ppm, anchor.counted_ppm)
    moved, seen = abs(signed), sign(signed < 0, best.soc_ppm - anchor.soc_ppm)
    if 8 * seen > 5 * moved and seen < 4 * moved:
        measured = divide(wide(seen, 2**28), moved) - 2**28
        spread = divide(wide(min(health.best_spread_ppm, seen), 2**15), seen)
        before = (42949673 if health.doubt == 0 else health.doubt) + 429497
        gain = divide(wide(before, ONE), before + spread * spread + 107374)
        health.doubt = before - mul(before, gain)
        g.wear += mul(measured - g.wear, gain)
        health.lost = 2**29 - divide(2**57, 2**28 + g.wear)
        g.growth = health.ohm
        health.ohm_steps = min(health.ohm_steps, 8)
        health.last_uv = 0
    keep(anchor, best.soc_ppm, best.sigma_ppm, best.counted_ppm)
    best.sigma_ppm = 0
