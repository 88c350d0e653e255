"""The learned capacity against what a cycler measured."""

import numpy as np

from bms_core import Flag, fit_cell, replay
from bms_host import read_log


def fresh_cs2(data, capacity_ah=1.138):
    return fit_cell([read_log(data / "ageing/raw/CS2_35_8_18_10.xlsx").samples], capacity_ah).cell


def learned_and_measured(cell, path):
    """Both in Ah, at the end of each discharge that ran from a finished charge to the cut-off."""
    samples = read_log(path).samples
    trace, drawing = replay(cell, samples), samples.current_a < -0.5
    starts, ends = np.flatnonzero(~drawing[:-1] & drawing[1:]), np.flatnonzero(drawing[:-1] & ~drawing[1:])
    charge_ah, learned_ah = np.cumsum(samples.current_a * samples.dt_s) / 3600, trace.battery.capacity_ah
    return np.array(
        [
            (learned_ah[end], charge_ah[start] - charge_ah[end])
            for start, end, before in zip(starts, ends, [0, *ends], strict=False)
            if samples.voltage_v[end] < 2.75 and (trace.flags[before:start] & Flag.FULL).any()
        ]
    ).T
