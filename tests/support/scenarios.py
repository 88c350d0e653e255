"""The accuracy scenarios of docs/accuracy.md, on measured logs."""

import numpy as np

from bms_core import Samples, replay
from bms_host import read_log


def scenario(name, path, capacity_ah):
    """Return the samples, a guess that is 30 points off, and the reference SOC."""
    log = read_log(path).samples
    truth = 1 + log.net_capacity_ah / capacity_ah
    current_a, voltage_v, first = log.current_a, log.voltage_v, 0
    if name == "reboot":
        first = np.flatnonzero(truth <= (2 * truth[0] + max(truth[-1], 0.1)) / 3)[0]
    if name == "cheap":
        rng = np.random.default_rng(7)
        current_a = 0.02 * np.round(rng.normal(1.01 * current_a + capacity_ah / 50, 0.01) / 0.02)
        voltage_v = 0.005 * np.round(rng.normal(voltage_v, 0.002) / 0.005)
    samples = Samples(log.time_s[first:], current_a[first:], voltage_v[first:], log.temperature_degc[first:])
    return samples, truth[first] + (-0.3 if truth[first] > 0.55 else 0.3), truth[first:]


def grade(cell, samples, guess, truth):
    """Return the RMSE in points, the share of samples inside the bound, and the median bound in points."""
    trace = replay(cell, samples, guess)
    judged = (samples.time_s >= samples.time_s[0] + 300) & (truth >= 0.1)
    error, bound = 100 * np.abs(trace.soc - truth)[judged], 100 * trace.soc_bound[judged]
    return np.sqrt(np.mean(error**2)), np.mean(error <= bound), np.median(bound)
