"""A battery in a product, one sample at a time, so that a test can obey what the gauge answers.

The cell has a preset's OCV, but two RC branches and a quicker hysteresis, and it may be worn or cold.
"""

import math

import numpy as np

from bms_core import Gauge, Samples, load_cell
from bms_core.gauge.records import SAMPLE


class Product:
    """Currents are C-rates of the file's capacity. `log()` has what the sensors read, and `socs` the truth."""

    def __init__(self, cell, soc, health=1.0, resistance=1.0, degc=25.0):
        self.cell = cell = load_cell(cell) if isinstance(cell, str) else cell
        model = cell.model
        self._knots = np.array(model.soc_pct) / 100
        self._ocv_v, r0, r1 = (
            np.array([np.interp(degc, model.temperature_degc, column) for column in np.transpose(table)])
            for table in (model.ocv_v, model.r0_ohm, model.r1_ohm)
        )
        # Beyond its file's range the cell's voltage runs away, as a real one's does.
        self._knots = np.concatenate([[self._knots[0] - 0.05], self._knots, [self._knots[-1] + 0.05]])
        self._ocv_v = np.concatenate([[0.85 * self._ocv_v[0]], self._ocv_v, [1.1 * self._ocv_v[-1]]])
        self._r0, self._r1 = (resistance * cell.capacity_ah * np.pad(ohm, 1, "edge") for ohm in (r0, r1))
        self.soc, self.health, self.degc, self.time_s = soc, health, degc, 0.0
        self._lags, self._branch, self._rows, self.socs = [0.0, 0.0], 0.0, [], []
        self._noise = np.random.default_rng(0)
        self.run(0, 0)

    def source_v(self):
        lift_v = self.cell.model.hysteresis_v * self._branch * min(max(20 * (1 - self.soc), 0), 1)
        r1 = np.interp(self.soc, self._knots, self._r1)
        return np.interp(self.soc, self._knots, self._ocv_v) + lift_v + r1 * (0.8 * self._lags[0] + 0.4 * self._lags[1])

    def run(self, rate, seconds, step_s=1.0, read=None):
        """`read` is what the current sensor says, if that is not the truth."""
        for _ in range(max(round(seconds / step_s), 1)):
            dt_s = min(step_s, seconds)
            moved = rate * dt_s / 3600 / self.health
            self.soc, self.time_s = self.soc + moved, self.time_s + dt_s
            self._branch -= ((rate > 0) - self._branch) * math.expm1(-abs(moved) / 0.035)
            self._lags = [
                lag - (rate - lag) * math.expm1(-dt_s / tau) for lag, tau in zip(self._lags, (25, 500), strict=True)
            ]
            self.voltage_v = self.source_v() + rate * np.interp(self.soc, self._knots, self._r0)
            current_a = (rate if read is None else read) * self.cell.capacity_ah
            self._rows.append((self.time_s, current_a, self.voltage_v + self._noise.normal(0, 4e-4), self.degc))
            self.socs.append(self.soc)
        return self

    def held_rate(self, volts, step_s):
        """What a charger that holds this voltage gives."""
        slope_v = np.diff(np.interp([self.soc, self.soc + 0.002], self._knots, self._ocv_v))[0] / 0.002
        ohm = (
            np.interp(self.soc, self._knots, self._r0 + self._r1 * min(step_s / 25, 1))
            + slope_v * step_s / 3600 / self.health
        )
        return (volts - self.source_v()) / ohm

    def charge(self, rate, volts, taper, step_s=2.0):
        while (now := min(rate, self.held_rate(volts, step_s))) > taper:
            self.run(now, step_s, step_s)
        return self

    def swap(self, soc):
        self.soc, self._lags, self._branch = soc, [0.0, 0.0], 0.0
        return self

    def log(self):
        return Samples(*np.transpose(self._rows))

    def obeying(self, gauge: Gauge, step_s, steps, wanted):
        """Yield each report, and then draw the C-rate that `wanted` makes of it. The sensor reads 0.5 % high."""
        for _ in range(steps):
            time_s, current_a, voltage_v, degc = self._rows[-1]
            sample = np.array([(0, round(1.005e6 * current_a), round(1e6 * voltage_v), round(1e3 * degc))], SAMPLE)
            report = gauge.take(sample, round(1e3 * time_s))[0]
            yield report
            self.run(wanted(report), step_s, step_s)
