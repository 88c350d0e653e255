"""Days in a cell's life at 1 Hz, simulated by code that shares nothing with the product."""

import numba
import numpy as np

from bms_core import Flag, Gauge, Samples

DAY = 86_400


@numba.njit(cache=True)
def _day(state, knots, tables, wanted_c, capacity_ah, hysteresis_v, limits_v, taper_c):
    """Two RC branches, hysteresis and a charger that tapers. `tables` are OCV, R0, R1 and tau for each ten minutes."""
    out = np.empty((3, DAY))
    soc, fast, slow, branch = state
    done = False
    for k in range(DAY):
        row = tables[k // 600]
        ocv, r0, r1, tau = (
            np.interp(soc, knots, row[0]),
            np.interp(soc, knots, row[1]),
            np.interp(soc, knots, row[2]),
            np.interp(soc, knots, row[3]),
        )
        inner = ocv + hysteresis_v * branch + r1 * (0.85 * fast + 0.25 * slow)
        current = min(wanted_c[k] * capacity_ah, max((limits_v[1] - inner) / r0, 0.0))
        done = wanted_c[k] > 0.3 and (done or current < taper_c * capacity_ah or soc >= 1)
        if done or (current < 0 and (soc < 0.05 or inner + r0 * current < limits_v[0])):
            current = 0.0
        moved = current / 3600 / capacity_ah
        soc += moved
        fast += (current - fast) * (1 - np.exp(-1 / (0.85 * tau)))
        slow += (current - slow) * (1 - np.exp(-1 / (8 * tau)))
        branch = max(min(branch + 16 * moved, 16 * (1 - soc), 1.0), 0.0)
        out[0, k], out[1, k], out[2, k] = (
            soc,
            current,
            ocv + hysteresis_v * branch + r1 * (0.85 * fast + 0.25 * slow) + r0 * current,
        )
    state[:] = soc, fast, slow, branch
    return out


def live(cell, days, days_per_year=365):
    """Gauge a cell that drives twice a day and charges on most nights, from about 0 to 40 degC over the year.

    Its capacity fades by a tenth in the year. Its current sensor is 1 % and C/100 off, and both sensors are noisy.
    Returns the share of samples inside the bound, the RMS and largest error, the median bound, every flag, and the
    learned over the true capacity.
    """
    rng, model, limits = np.random.default_rng(0), cell.model, cell.limits
    gauge, state, hours = Gauge(cell), np.array([0.9, 0, 0, 0]), np.arange(DAY) / 3600
    tables = np.array([model.ocv_v, model.r0_ohm, model.r1_ohm, model.tau_s])
    inside, squares, largest, bounds, flags = 0, 0.0, 0.0, [], 0
    for day in range(days):
        degc = 20 - 15 * np.cos(2 * np.pi * day / days_per_year) - 5 * np.cos(2 * np.pi * hours / 24)
        rows = np.apply_along_axis(
            lambda column, at=degc[300::600]: np.interp(at, model.temperature_degc, column), 1, tables
        )
        wanted_c = np.repeat(rng.choice([0, 0, 0.25, -0.3, -0.6, -1.5], DAY // 10), 10)
        wanted_c *= (np.abs(hours - 8) < rng.uniform(0.1, 0.6)) | (np.abs(hours - 17) < rng.uniform(0.1, 0.6))
        wanted_c[(hours > 19) & (hours < 19 + rng.choice([0, 1, 4.9, 4.9]))] = 0.5
        capacity_ah = cell.capacity_ah * (1 - 0.1 * day / 365)
        soc, current_a, voltage_v = _day(
            *(
                state,
                np.array(model.soc_pct) / 100,
                np.ascontiguousarray(rows.transpose(1, 0, 2)),
                wanted_c,
                capacity_ah,
            ),
            *(model.hysteresis_v, (limits.voltage_min_v, limits.voltage_max_v), limits.taper_current_a / capacity_ah),
        )
        noise = rng.normal(size=(2, DAY))
        measured_a = 1.01 * current_a + cell.capacity_ah * (0.01 + 0.002 * noise[0])
        trace = gauge.run(Samples(day * DAY + np.arange(DAY), measured_a, voltage_v + 0.001 * noise[1], degc))
        error = np.abs(trace.soc - soc)
        inside, squares, largest = (
            inside + np.mean(error <= trace.soc_bound),
            squares + np.mean(error**2),
            max(largest, error.max()),
        )
        bounds.append(np.median(trace.soc_bound))
        flags |= int(np.bitwise_or.reduce(trace.flags))
    return (
        inside / days,
        np.sqrt(squares / days),
        largest,
        np.median(bounds),
        Flag(flags),
        trace[-1].battery.capacity_ah / capacity_ah,
    )
