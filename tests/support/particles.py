"""A cell that is not the gauge's model: two electrodes with diffusion, kinetics, an electrolyte and hysteresis.

It shares no code and no table with the product. The electrodes' potentials are the formulas of Chen et al. (J.
Electrochem. Soc. 167, 2020) for graphite and NMC 811, and of Afshar, Morris and Khajepour (2017) for LFP.
"""

from typing import NamedTuple

import numba
import numpy as np

from bms_core import Samples

# Diffusion in a sphere: each mode's share of R^2 / D as its time constant. The last stands for all the higher ones.
MODE_TIMES = np.array([1 / 20.19, 1 / 59.68, 1 / 118.9, 1 / 500])
MODE_SIZES = np.append(2 / 3 * MODE_TIMES[:3], 1 / 15 - 2 / 3 * MODE_TIMES[:3].sum())


class Chemistry(NamedTuple):
    """Currents are C-rates of what the cell holds, so wear also raises its resistance."""

    lfp: bool
    capacity_ah: float
    voltage_min_v: float
    voltage_max_v: float
    ohmic_v: float
    electrolyte_v: float
    exchange_c: float
    anode_s: float
    cathode_s: float
    hysteresis_v: float
    hysteresis_soc: float


NMC = Chemistry(False, 3.0, 2.8, 4.2, 0.04, 0.03, 1.0, 1200.0, 3000.0, 0.006, 0.05)
LFP = Chemistry(True, 1.5, 2.5, 3.6, 0.03, 0.02, 1.5, 3000.0, 300.0, 0.026, 0.07)


@numba.njit(cache=True)
def _anode_v(soc):
    x = max(0.03 + 0.82 * soc, 0.001)
    steps = 0.0909 * np.tanh(29.8538 * (x - 0.1234)) + 0.04478 * np.tanh(14.9159 * (x - 0.2769))
    return 1.9793 * np.exp(-39.3631 * x) + 0.2482 - steps - 0.0205 * np.tanh(30.4444 * (x - 0.6103))


@numba.njit(cache=True)
def _cathode_v(lfp, soc):
    if lfp:
        y = 0.72 - 0.715 * soc
        return 3.4077 - 0.020269 * y + 0.5 * np.exp(-150 * y) - 0.9 * np.exp(-30 * (1 - y))
    y = 0.854 - 0.587 * soc
    pair = 17.5842 * np.tanh(15.9308 * (y - 0.312)) - 17.7326 * np.tanh(15.789 * (y - 0.3117))
    return 4.4875 - 0.809 * y - 0.0428 * np.tanh(18.5138 * (y - 0.5542)) + pair


@numba.njit(cache=True)
def _step(cell, before, after, rate, dt_s, degc):
    """Fill `after` (SOC, hysteresis, electrolyte, and each electrode's modes), and return the voltage."""
    cold, moved = np.exp(3000 * (1 / (degc + 273.15) - 1 / 298.15)), rate * dt_s / 3600
    after[0] = soc = before[0] + moved
    after[1] = before[1] + ((rate > 0) - before[1]) * -np.expm1(-abs(moved) / cell.hysteresis_soc)
    after[2] = before[2] + (rate - before[2]) * -np.expm1(-dt_s / 20)
    anode = cathode = soc
    for k in range(4):
        for at, seconds in ((3 + k, cold * cell.anode_s), (7 + k, cold * cell.cathode_s)):
            settled = rate * seconds / 3600 * MODE_SIZES[k]
            after[at] = before[at] + (settled - before[at]) * -np.expm1(-dt_s / (seconds * MODE_TIMES[k]))
        anode, cathode = anode + after[3 + k], cathode + after[7 + k]
    exchange = cell.exchange_c / cold * np.sqrt(min(max(anode, 0.0), 1.0) + 0.05)
    drop_v = cell.ohmic_v * rate + cold * cell.electrolyte_v * after[2] + 0.0514 * np.arcsinh(rate / (2 * exchange))
    return _cathode_v(cell.lfp, cathode) - _anode_v(anode) + cell.hysteresis_v * after[1] + drop_v


@numba.njit(cache=True)
def _run(cell, state, dt_s, wanted_c, until_soc, degc):
    out, after, stopped = np.empty((3, len(dt_s))), state.copy(), 0.0
    for k in range(len(dt_s)):
        rate = wanted_c[k]
        if rate == stopped or rate * (state[0] - until_soc[k]) >= 0:
            rate = 0.0
        else:
            stopped = 0.0
        voltage_v = _step(cell, state, after, rate, dt_s[k], degc[k])
        if rate > 0 and voltage_v > cell.voltage_max_v:  # The charger holds the voltage, and stops at C/20.
            low, high = 0.0, rate
            for _ in range(16):
                rate = (low + high) / 2
                voltage_v = _step(cell, state, after, rate, dt_s[k], degc[k])
                low, high = (low, rate) if voltage_v > cell.voltage_max_v else (rate, high)
            stopped = wanted_c[k] if rate < 0.05 else 0.0
        elif rate < 0 and voltage_v < cell.voltage_min_v:
            stopped, rate = rate, 0.0
            voltage_v = _step(cell, state, after, rate, dt_s[k], degc[k])
        state[:] = after
        out[0, k], out[1, k], out[2, k] = state[0], rate, voltage_v
    return out


class Particles:
    """One cell, which keeps its state and its clock from run to run. `health` is the share of its capacity left."""

    def __init__(self, chemistry, soc=1.0, health=1.0):
        self.chemistry, self.health, self.time_s = chemistry, health, 0.0
        self._state = np.append([soc, soc == 1], np.zeros(9))

    def run(self, dt_s, wanted_c, until_soc=None, degc=25.0):
        """Return the samples and the true SOC. A current stops at `until_soc`, at the cut-off or after its taper."""
        if until_soc is None:
            until_soc = np.where(np.asarray(wanted_c) > 0, 1.0, 0.0)
        columns = [np.array(column, float) for column in np.broadcast_arrays(dt_s, wanted_c, until_soc, degc)]
        soc, rate, voltage_v = _run(self.chemistry, self._state, *columns)
        time_s = self.time_s + np.cumsum(columns[0])
        self.time_s = time_s[-1]
        return Samples(time_s, rate * self.health * self.chemistry.capacity_ah, voltage_v, columns[3]), soc
