"""Sensors (docs/modules.md, section 2)."""

from ..cell.tables import FULL_UV, MAX_UV
from ..gauge.records import Fault
from .count import c_rate, counted_ppm
from .fixed import clamp, sign
from .gauge import limit
from .model import drop
from .signature import Record, Sample, State, Table, jit_inner
from .start import from_ppm
from .state import RUNNING
from .table import CHARGE_UA, COLDEST_MDEGC, DISCHARGE_UA, MIN_UV, field, locate_temperature, ocv

VOLTAGE_SENSOR = int(Fault.VOLTAGE_SENSOR)
CURRENT_SENSOR = int(Fault.CURRENT_SENSOR)
TEMPERATURE_SENSOR = int(Fault.TEMPERATURE_SENSOR)


@jit_inner
def rate_of(cell: Table, ua: int) -> int:
    return clamp(c_rate(cell, ua), -(2**29), 2**29)


@jit_inner
def screen(sensors: Record, g: State, cell: Table, sample: Sample) -> tuple[int, Sample]:
    """Return the suspects, and the sample for the gauge."""
    dt, ua, uv, mdegc = limit(sample)
    suspects = 0
    if sensors.phase == 0:
        sensors.good_mdegc = 25000
        sensors.phase = 1
    max_uv = field(cell, MAX_UV)
    if uv <= field(cell, MIN_UV) >> 1 or uv > max_uv + (max_uv >> 2):
        uv = 0
    if mdegc < min(field(cell, COLDEST_MDEGC) - 10000, -50000) or mdegc > 125000:
        mdegc = sensors.good_mdegc
        suspects |= TEMPERATURE_SENSOR
    if current_stuck(sensors, cell, dt, ua, uv):
        suspects |= CURRENT_SENSOR
    if abs(rate_of(cell, ua)) == 2**29 and (ua >> 2 > field(cell, CHARGE_UA) or ua >> 2 < field(cell, DISCHARGE_UA)):
        ua = sensors.good_ua
        suspects |= CURRENT_SENSOR
    blind = voltage_stuck(sensors, g, cell, dt, ua, uv, mdegc) or uv == 0
    sensors.last_uv = uv
    sensors.last_ua = sample[1]
    sensors.good_ua = ua
    sensors.good_mdegc = mdegc
    if blind:
        suspects |= VOLTAGE_SENSOR
    return suspects, (sample[0], ua, 0 if blind else uv, mdegc)


@jit_inner
def current_stuck(sensors: Record, cell: Table, dt: int, ua: int, uv: int) -> bool:
    jump = uv - sensors.last_uv
    swings: int = sensors.swings
    if ua != sensors.last_ua:
        swings = 0
    elif (
        dt <= 10000
        and uv > 0
        and sensors.last_uv > 0
        and abs(jump) > field(cell, MAX_UV) >> 6
        and (swings <= 0 if jump > 0 else swings >= 0)
    ):
        swings = sign(jump < 0, min(abs(swings) + 1, 4))
    sensors.swings = swings
    return abs(swings) == 4


@jit_inner
def voltage_stuck(sensors: Record, g: State, cell: Table, dt: int, ua: int, uv: int, mdegc: int) -> bool:
    if uv != sensors.last_uv or (ua > 0 and uv >= field(cell, FULL_UV)) or g.phase != RUNNING:
        sensors.still_ms = sensors.still_steps = 0
        return False
    if sensors.still_steps < 2:
        max_uv, counted = field(cell, MAX_UV), counted_ppm(g, cell)
        if sensors.still_ms == 0:
            sensors.still_soc = g.soc
            sensors.still_ppm = counted
        if dt <= 10000 and abs(drop(g.r0_uv, rate_of(cell, ua) - rate_of(cell, sensors.good_ua))) > max_uv >> 7:
            sensors.still_steps += 1
        moved = clamp(counted - sensors.still_ppm, -500000, 500000)
        if abs(moved) > 20000:
            temperature, soc = locate_temperature(cell, mdegc), sensors.still_soc
            if abs(ocv(cell, temperature, soc + from_ppm(moved)) - ocv(cell, temperature, soc)) > max_uv >> 6:
                sensors.still_steps = 2
    sensors.still_ms = min(sensors.still_ms + dt, 8000)
    stuck: bool = sensors.still_steps == 2 and sensors.still_ms == 8000
    return stuck
