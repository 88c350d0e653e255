"""A year in the life of a cell of `particles.py`, at 1 Hz."""

from typing import NamedTuple

import numpy as np
from cells import changed
from particles import Particles
from weeks import DAY, HOUR, fitted

from bms_core import Flag, Gauge


class Year(NamedTuple):
    """Errors and the median bound are in points. `learned` is the last capacity over the true one."""

    inside: float
    rms: float
    largest: float
    bound: float
    learned: float
    flags: Flag


def _day(rng, hours):
    """Two drives, and on most nights a charge."""
    rate = np.repeat(rng.choice([0, 0, 0.25, -0.3, -0.6, -1.5], DAY // 10), 10)
    rate *= (np.abs(hours - 8) < rng.uniform(0.1, 0.6)) | (np.abs(hours - 17) < rng.uniform(0.1, 0.6))
    rate[(hours > 19) & (hours < 19 + rng.choice([0, 1, 4.9, 4.9]))] = 0.5
    return rate, np.where(rate > 0, 1.0, 0.05)


def live(chemistry, days, days_per_year=365):
    """Gauge a cell that sees 0 to 40 degC and loses a tenth of its capacity in a year.

    Its file is fitted to a day on the bench at 10 and at 30 degC. Its current sensor is 1 % and C/100 off.
    """
    rng, hours = np.random.default_rng(0), np.arange(DAY) / HOUR
    cell, gauge = Particles(chemistry, 0.9), Gauge(fitted(chemistry, (10.0, 30.0)))
    figures, flags = [], 0
    for day in range(days):
        cell.health = 1 - 0.1 * day / 365
        degc = 20 - 15 * np.cos(2 * np.pi * day / days_per_year) - 5 * np.cos(2 * np.pi * hours / 24)
        samples, soc = cell.run(1, *_day(rng, hours), degc)
        noise = rng.normal(size=(2, DAY))
        current_a = 1.01 * samples.current_a + chemistry.capacity_ah * (0.01 + 0.002 * noise[0])
        trace = gauge.run(changed(samples, current_a=current_a, voltage_v=samples.voltage_v + 0.001 * noise[1]))
        error, bound = 100 * np.abs(trace.soc - soc), 100 * trace.soc_bound
        figures.append((np.mean(error <= bound), np.mean(error**2), error.max(), np.median(bound)))
        flags |= int(np.bitwise_or.reduce(trace.flags))
    inside, squares, largest, bounds = np.transpose(figures)
    learned = trace[-1].battery.health / cell.health
    return Year(inside.mean(), np.sqrt(squares.mean()), largest.max(), np.median(bounds), learned, Flag(flags))
