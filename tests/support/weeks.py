"""Weeks of ordinary use for the cells of `particles.py`, the day on a bench that they are fitted to, and sensors."""

from functools import cache
from typing import NamedTuple

import numpy as np
from cells import changed
from particles import Particles

from bms_core import Curve, fit_cell, new_cell

HOUR, DAY = 3600, 86_400


def _hours(days, dt_s):
    return np.arange(0, days * DAY, dt_s) / HOUR


def _held(rng, values, samples, count):
    """Random choices that each last for some samples."""
    return np.repeat(rng.choice(values, count // samples + 1), samples)[:count]


def phone(rng):
    """Ten days of light and restless use, with a charge each night that is seldom finished."""
    hours = _hours(10, 15)
    awake, day = (hours % 24 > 7) & (hours % 24 < 22), (hours // 24).astype(int)
    rate = np.where(awake, _held(rng, [-0.004] * 6 + [-0.04, -0.1, -0.25], 12, len(hours)), -0.002)
    rate[hours % 24 >= 22] = 0.6
    return 15, rate, np.where(rate > 0, rng.choice([0.7, 0.8, 0.9, 1.0], 10)[day], 0.05)


def bike(rng):
    """A week with two hard rides a day, and a charge to 85 % on every second evening."""
    hours = _hours(7, 5)
    riding = (np.abs(hours % 24 - 8) < 0.13) | (np.abs(hours % 24 - 17) < 0.15)
    rate = riding * _held(rng, [0, 0.2, -0.4, -0.8, -1.0, -1.6], 4, len(hours))
    rate[(hours % 48 > 42) & (hours % 48 < 46)] = 0.3
    return 5, rate, np.where(rate == 0.3, 0.85, np.where(rate > 0, 1.0, 0.08))


def solar(rng):
    """Three dull weeks, in which a small panel only just keeps up with the load."""
    hours = _hours(21, 30)
    sun = np.maximum(np.sin((hours % 24 - 8) / 8 * np.pi), 0) * (np.abs(hours % 24 - 12) < 4)
    sun *= np.append([0.01, 0.02], rng.uniform(0.035, 0.085, 19))[(hours // 24).astype(int)]
    rate = sun * _held(rng, [0.7, 1.0, 1.3], 20, len(hours)) - _held(rng, [0.006, 0.01, 0.02], 30, len(hours))
    return 30, rate, np.where(rate > 0, 0.95, 0.1)


def node(rng):
    """One discharge over six weeks, in a short burst every two hours."""
    hours = _hours(40, 120)
    return 120, np.where(np.arange(len(hours)) % 60 == 59, -0.055, 0), 0.05


LIVES = {life.__name__: life for life in (phone, bike, solar, node)}


def live(chemistry, life, health=1.0, seed=0, soc0=1.0):
    """Return the true samples and the true SOC."""
    return Particles(chemistry, soc0, health).run(*LIVES[life](np.random.default_rng(seed)))


def sensed(samples, capacity_ah, sign=1):
    """A good monitor: its current is 0.5 % and C/1000 off, its voltage 3 mV, and both are noisy."""
    noise = np.random.default_rng(5).normal(size=(2, len(samples)))
    current_a = (1 + sign / 200) * samples.current_a + capacity_ah * (noise[0] / 2000 - sign / 1000)
    return changed(
        samples, current_a=current_a, voltage_v=np.round(samples.voltage_v + sign * 0.003 + noise[1] / 2000, 3)
    )


def bench_logs(chemistry, degc=25.0):
    """A pulse test, and a drive that is followed by a charge."""
    pulses = np.tile(np.repeat([0, -0.5], [600, 180]), 20)
    drive = _held(np.random.default_rng(1), [0, -0.1, -0.2, -0.4, -0.6, -1.1], 15, 4200)
    drive = np.concatenate([np.zeros(30), drive, np.zeros(900), np.full(5400, 0.5), np.zeros(900)])
    return [Particles(chemistry).run(2, rate, degc=degc)[0] for rate in (np.append(pulses, np.zeros(600)), drive)]


def _currents(chemistry):
    return {"charge_current_a": chemistry.capacity_ah, "discharge_current_a": 3 * chemistry.capacity_ah}


@cache
def fitted(chemistry, temperatures=(25.0,)):
    """The cell file of a user who has a cycler."""
    limits = {"voltage_min_v": chemistry.voltage_min_v, "voltage_max_v": chemistry.voltage_max_v}
    logs = [log for degc in temperatures for log in bench_logs(chemistry, degc)]
    return fit_cell(logs, chemistry.capacity_ah, limits=limits | _currents(chemistry)).cell


def datasheet_curve(chemistry):
    """The Ah and the volts of 20 points of a discharge at C/5, read to 10 mV."""
    samples, soc = Particles(chemistry).run(10, np.full(1800, -0.2))
    loaded = samples.current_a < 0
    drawn = np.array([0, 2, 5, *range(10, 91, 10), 93, 95, 96, 97, 98, 99, 99.5, 100]) / 100 * (1 - soc.min())
    return drawn * chemistry.capacity_ah, np.interp(drawn, 1 - soc[loaded], samples.voltage_v[loaded]).round(2)


@cache
def from_datasheet(chemistry):
    """The cell file of a user who has none."""
    window, curve = (chemistry.voltage_min_v, chemistry.voltage_max_v), Curve(*datasheet_curve(chemistry), 0.2)
    ohm = chemistry.ohmic_v / chemistry.capacity_ah
    return new_cell(chemistry.capacity_ah, *window, curve=curve, resistance_ohm=ohm, limits=_currents(chemistry))


class Judged(NamedTuple):
    """In points, after the first quarter of a life. `bound` is the median, and `health` the last."""

    rms: float
    largest: float
    inside: float
    bound: float
    display_rms: float
    health: float
    faults: int


def judge(trace, soc):
    late, battery = slice(len(soc) // 4, None), trace.battery
    error, shown, bound = (100 * np.abs(x[late]) for x in (trace.soc - soc, battery.display - soc, trace.soc_bound))
    errors = (np.sqrt(np.mean(error**2)), error.max(), np.mean(error <= bound), np.median(bound))
    return Judged(*errors, np.sqrt(np.mean(shown**2)), battery.health[-1], int(np.bitwise_or.reduce(battery.faults)))
