"""The accuracy scenarios of docs/accuracy.md, on measured logs."""

from functools import cache

import numpy as np

from bms_core import Samples, fit_cell, load_cell, replay
from bms_host import read_log

KINDS = ("wrong", "reboot", "cheap")
PRESETS = ("samsung_20r", "panasonic_pf", "a123_lfp")
CAPACITY_AH = {"samsung_20r": 2.0, "panasonic_pf": 2.9, "a123_lfp": 1.06}
CAPACITY_AH |= {"ae_nmc": 13.1, "hina_sodium": 10.3, "nissan_leaf": 30.5, "plett_a123": 2.07, "lead_acid": 19.7}


def checks(data, name):
    return sorted(data.glob(f"*cells/{name}/check/*.csv"))


@cache
def fitted(data, name, logs="*"):
    """What `bms fit` makes of a measured cell's logs, with no option but the capacity."""
    paths = sorted(data.glob(f"*cells/{name}/fit/{logs}.csv"))
    return fit_cell([read_log(path).samples for path in paths], CAPACITY_AH[name]).cell


def cell_file(data, name):
    return load_cell(name) if name in PRESETS else fitted(data, name)


def runs(data, name, kind):
    """One scenario on each of a cell's check logs."""
    return [scenario(kind, path, CAPACITY_AH[name]) for path in checks(data, name)]


def scenario(name, path, capacity_ah):
    """Return the samples, a guess that is 30 points off, and the reference SOC."""
    log = read_log(path).samples
    truth = 1 + log.net_capacity_ah / capacity_ah
    current_a, voltage_v, first = log.current_a, log.voltage_v, 0
    if name == "reboot":
        first = np.flatnonzero(truth <= (2 * truth[0] + max(truth.min(), 0.1)) / 3)[0]
    if name == "cheap":
        rng = np.random.default_rng(7)
        current_a = 0.02 * np.round(rng.normal(1.01 * current_a + capacity_ah / 50, 0.01) / 0.02)
        voltage_v = 0.005 * np.round(rng.normal(voltage_v, 0.002) / 0.005)
    samples = Samples(log.time_s[first:], current_a[first:], voltage_v[first:], log.temperature_degc[first:])
    return samples, truth[first] + (-0.3 if truth[first] > 0.55 else 0.3), truth[first:]


def grade(cell, samples, guess, truth, **options):
    """Return the RMSE in points, the share of samples inside the bound, and the median bound in points."""
    trace = replay(cell, samples, guess, **options)
    return graded(samples, trace.soc, trace.soc_bound, truth)


def graded(samples, soc, soc_bound, truth):
    judged = (samples.time_s >= samples.time_s[0] + 300) & (truth >= 0.1)
    error, bound = 100 * np.abs(soc - truth)[judged], 100 * soc_bound[judged]
    return np.sqrt(np.mean(error**2)), np.mean(error <= bound), np.median(bound)
