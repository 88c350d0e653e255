"""Calibrate a rig's channel against two readings of a meter."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from bms_core import InputError

from ..errors import LinkError
from .link import Frame, Link, RigLimits
from .prompt import in_background
from .wire import RigState

CHANNELS = ("voltage", "current", "temperature")

_PER_UNIT = {"voltage": 1e6, "current": 1e6, "temperature": 1e3}
_LEAST_SPAN = {"voltage": 0.5, "current": 0.0, "temperature": 10.0}
_PROMPTS = {
    "voltage": "Put a {} voltage on the sense wires. The meter reads, in V",
    "current": "The rig is drawing a {} current. The meter in series reads, in A",
    "temperature": "Let the thermistor settle at a {} temperature. The thermometer reads, in degC",
}
_SAMPLES = 3
_SAG = 0.75
"""While the rig draws its calibration currents, the source may sag to this share of its voltage."""


@dataclass(frozen=True)
class Calibration:
    """A channel's value is its nominal value times `gain`, plus `offset` in V, A or degC."""

    gain: float
    offset: float


def calibrate(link: Link, channel: str, meter: Callable[[str], float], current_a: float = 1.0) -> Calibration:
    """Ask `meter` for a low and a high reading, and store the line through them in the rig.

    For the current, the rig draws a tenth of `current_a` and then all of it, from a source that must allow that.
    """
    index, per_unit = CHANNELS.index(channel), _PER_UNIT[channel]
    if channel == "current":
        _arm(link, current_a)
    points = []
    for level, share in (("low", 0.1), ("high", 1.0)):
        demand_ua = -round(1e6 * share * current_a) if channel == "current" else 0
        _measure(link, channel, demand_ua)
        answer: Future[float] = in_background(meter, _PROMPTS[channel].format(level), wait=link.port.in_step)
        while not answer.done():
            _measure(link, channel, demand_ua)
        true = -abs(answer.result()) if channel == "current" else answer.result()
        _measure(link, channel, demand_ua)
        points.append((sum(_measure(link, channel, demand_ua) for _ in range(_SAMPLES)) / _SAMPLES, true * per_unit))
    link.command(b"OFF")

    (seen_low, true_low), (seen_high, true_high) = points
    if abs(seen_high - seen_low) <= _LEAST_SPAN[channel] * per_unit:
        raise InputError(f"The rig saw nearly the same {channel} twice. Choose two that lie further apart.")
    slope = (true_high - true_low) / (seen_high - seen_low)
    old_gain_ppm, old_offset = link.command(b"GETCAL", index)[:2]
    gain, offset = slope * old_gain_ppm / 1e6, true_low + slope * (old_offset - seen_low)
    if not 0.8 <= gain <= 1.2:
        raise InputError(
            f"These readings give a gain of {gain:.3g}, so nothing was stored. Check their unit and the wiring."
        )
    link.command(b"SETCAL", index, round(1e6 * gain), round(offset))
    return Calibration(gain, offset / per_unit)


def _arm(link: Link, current_a: float) -> None:
    link.skip_samples()
    info, source_uv = link.info, link.sample().voltage_uv
    if source_uv < 500_000:
        raise InputError("The rig sees no source. Connect a supply or a charged cell, with the meter in series.")
    if not 0 < 1e6 * current_a <= min(info.most_ua, 1e9 * info.most_mw / source_uv):
        raise InputError(f"This rig cannot draw {current_a:g} A at {source_uv / 1e6:.3g} V. Give a lower --current.")
    link.arm(RigLimits(round(_SAG * source_uv), info.most_uv, round(1e6 * current_a), info.most_mw, 0, 50_000, 1000))


def _measure(link: Link, channel: str, demand_ua: int) -> int:
    frame: Frame = link.sample(demand_ua)
    if demand_ua and frame.state != RigState.ARMED:
        raise LinkError(f"The rig cut off ({frame.state.name.lower().replace('_', ' ')}), so nothing was stored.")
    return {"voltage": frame.voltage_uv, "current": frame.current_ua, "temperature": frame.temperature_mdegc}[channel]
