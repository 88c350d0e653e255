"""Worn cells with known answers, simulated with no code from the product."""

import numpy as np
from cells import drive

from bms_core import Samples


def two_rc(time_s, current_a, farads=1500.0, ohm=0.02, *, ocv_slope_v=0.0, noise_v=0.0, degc=25.0, seed=0):
    """A 2 Ah cell with R0 = 50 mOhm, a fast branch of 15 mOhm and 2 s, and the given diffusion branch.

    It starts at 90 % of SOC, and its OCV is 3.6 V + `ocv_slope_v` * (SOC - 0.5).
    """
    fast_v, slow_v, soc, voltage_v = 0.0, 0.0, 0.9, []
    for dt_s, amps in zip(np.diff(time_s, prepend=time_s[0]).tolist(), current_a.tolist(), strict=True):
        fast_v += (0.015 * amps - fast_v) * (1 - np.exp(-dt_s / 2))
        slow_v += (ohm * amps - slow_v) * (1 - np.exp(-dt_s / (ohm * farads)))
        soc += amps * dt_s / 7200
        voltage_v.append(3.6 + ocv_slope_v * (soc - 0.5) + 0.05 * amps + fast_v + slow_v)
    noise = np.random.default_rng(seed).normal(0, noise_v, len(voltage_v))
    return Samples(time_s, current_a, voltage_v + noise, degc)


def driven(seconds, farads=1500.0, *, seed=0, **others):
    return two_rc(*drive(2.0, seconds, seed), farads, seed=seed, **others)


PLATEAUS = ((3.70, 0.02, 0.25), (3.90, 0.025, 0.45))
"""Each is a voltage, a width and a share of the capacity. The rest is spread evenly from 3.4 to 4.2 V."""


def stored_share(volts):
    """The SOC at an open-circuit voltage. A plateau of width w and share s has a peak s / 4w high."""
    steps = sum(share / (1 + np.exp((centre - volts) / width)) for centre, width, share in PLATEAUS)
    return steps + 0.3 * (volts - 3.4) / 0.8


def plateau_ocv(soc):
    """Below 2 % the voltage falls away, as a real cell's does."""
    volts = np.linspace(3.3, 4.3, 4001)
    return np.interp(soc, stored_share(volts), volts) - 20 * np.maximum(0.02 - soc, 0)


def cycled(capacity_ah=2.0, ohm=0.04, *, cycles=1, amps=1.0, step_s=10.0, noise_v=0.0, depths=None, tops=None, seed=0):
    """Rest, charge at `amps` to full or to `tops`, rest, and discharge at 2 A to empty or to `depths`."""
    current_a, soc = [np.zeros(5)], 0.0
    for top, depth in zip(tops or [1.0] * cycles, depths or [0.0] * cycles, strict=True):
        for target, level in ((top, amps), (depth, -2.0)):
            count = round((target - soc) * capacity_ah * 3600 / level / step_s)
            current_a += [np.full(count, level), np.zeros(5)]
            soc += count * level * step_s / 3600 / capacity_ah
    current_a = np.concatenate(current_a)
    voltage_v = plateau_ocv(np.cumsum(current_a) * step_s / 3600 / capacity_ah) + ohm * current_a
    noise = np.random.default_rng(seed).normal(0, noise_v, len(current_a))
    return Samples(step_s * np.arange(len(current_a)), current_a, voltage_v + noise)


FADES = {
    "knee": lambda k: 1.06 * np.exp(-1.5e-4 * k) - 1.68e-3 * np.exp(6.69e-3 * k),
    "soft knee": lambda k: 1.13 * np.exp(-5e-5 * k) - 0.0378 * np.exp(3.61e-3 * k),
    "parabola": lambda k: 1.1 - 1e-4 * k - 4e-7 * k**2,
    "line": lambda k: 1.1 - 3e-4 * k,
    "early drop": lambda k: 1.05 * np.exp(-2.5e-4 * k) + 0.05 * np.exp(-0.02 * k),
}


def faded(shape, *, stretch=1.0, noise_ah=0.002, seed=0):
    """Cycles and their capacities down to 0.8 Ah, and the cycle at which the true curve falls below 0.88 Ah."""
    cycle = np.arange(1.0, 1200 * stretch)
    true_ah = FADES[shape](cycle / stretch)
    cycle, true_ah = cycle[true_ah > 0.8], true_ah[true_ah > 0.8]
    return cycle, true_ah + np.random.default_rng(seed).normal(0, noise_ah, len(cycle)), cycle[true_ah < 0.88][0]


SWEEP_HZ = np.geomspace(5000, 0.005, 49)


def impedance(hz=SWEEP_HZ, rs=0.02, rct=0.015, cpe=3.0, exponent=0.75, warburg=0.003, henries=2e-7):
    """Gong's equations 3.1 and 3.2 as he prints them, with the CPE by its own coefficient."""
    jw = 2j * np.pi * hz
    return jw * henries + rs + 1 / (1 / rct + cpe * jw**exponent) + warburg / jw**0.5


def write_table(path, header, *columns, separator=","):
    np.savetxt(
        path, np.column_stack(columns), fmt="%.9g", delimiter=separator, header=header, comments="", encoding="utf-8"
    )
    return path
