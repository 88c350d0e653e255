"""Seeded, simulated lives of a cell, which reach learning, stuck sensors and cut-offs."""

import numpy as np
from extremes import HIGHEST, LOWEST, wild_cell

from bms_core import Cell, load_cell, preset_names
from bms_core.cell.tables import kernel_tables
from bms_core.gauge.records import SAMPLE, Guess

GUESSES = [None, Guess(500_000), Guess(900_000, 20_000)]
INTERVALS_MS = [0, 100, 450, 1000, 1000, 5000, 10_000, 20_000, 20_000, 70_000, 3_000_000]
TEMPERATURES_DEGC = [25, 25, 25, 25, 25, 10, -30, 70, 130, -70]


def varied_cell(rng, cell):
    """The cell, perhaps with other cut-offs, delays or limits."""
    keys, capacity_ah = cell.model_dump(), cell.capacity_ah
    if rng.random() < 0.5:
        keys["cutoffs"] = {
            "temperature_degc": [0, 25, 40],
            "current_a": (capacity_ah * rng.choice([0.05, 0.5, 2, 30], 3)).tolist(),
            "soc_pct": rng.choice([-5.0, 0.0, 5.0, 30.0, 90.0], 3).tolist(),
        }
    if rng.random() < 0.3:
        names = ("voltage", "current", "temperature", "release")
        keys["protection"] = {f"{name}_delay_s": rng.choice([0.0, 1.0, 65.0]) for name in names}
        keys["protection"]["latch_after_trips"] = [None, 2][rng.integers(2)]
    if rng.random() < 0.2:
        keys["limits"] |= {
            "charge_current_a": 100 * capacity_ah,
            "discharge_current_a": 100 * capacity_ah,
            "taper_current_a": capacity_ah * rng.choice([1e-6, 0.05, 50]),
            "temperature_min_degc": -90,
        }
    return Cell.model_validate(keys)


def terminal_voltage(cell, soc, current_a, r0_factor, settled):
    """The voltage at the knot nearest to 25 degC, with the RC branch either settled or at rest."""
    model = cell.model
    row = np.argmin(np.abs(np.array(model.temperature_degc) - 25))
    tables = (model.ocv_v, model.r0_ohm, model.r1_ohm)
    ocv_v, r0_ohm, r1_ohm = (np.interp(100 * soc, model.soc_pct, table[row]) for table in tables)
    return ocv_v + current_a * (r0_factor * r0_ohm + settled * r1_ohm)


def break_sensor(rng, current_a, voltage_v, capacity_ah):
    """One time in four, make a sensor stick, drop out or spike, in place."""
    fault = rng.integers(16)
    if fault == 0:
        voltage_v[:] = voltage_v[0]
    elif fault == 1:
        current_a[:] = current_a[0]
    elif fault == 2:
        voltage_v[rng.random(len(voltage_v)) < 0.3] = 0
    elif fault == 3:
        current_a[rng.random(len(current_a)) < 0.1] = capacity_ah * rng.choice([-200, 200])


def life_samples(rng, cell, stretches):
    """Rests, pulses, tapers and steady currents, on a cell whose capacity and R0 are not those of its file."""
    capacity_ah = cell.capacity_ah * rng.choice([1, 0.8, 0.5, 0.27, 1.3, 1.55])
    r0_factor, last_soc, rows = rng.choice([1, 1.5, 0.45, 3.5]), rng.random(), []
    for _ in range(stretches):
        size, dt_ms = rng.integers(5, 400), rng.choice(INTERVALS_MS)
        kind = rng.choice(["rest", "pulses", "taper", "steady", "steady", "steady"])
        rate = rng.choice([0.02, 0.1, 0.5, 1, 3]) * (-1 if last_soc > rng.random() else 1)
        current_a = np.full(size, cell.capacity_ah * rate)
        if kind == "rest":
            current_a[:] = 0
        elif kind == "pulses":
            current_a *= rng.choice([0, 2, 1, -0.5], size)
        elif kind == "taper":
            current_a *= np.exp(-np.arange(size) / 60)

        soc = last_soc + np.cumsum(current_a * dt_ms / 3.6e6 / capacity_ah)
        current_a[(soc > 1) | (soc < -0.02)] *= 0.01  # Only a trickle flows past full or empty.
        soc = np.clip(soc, -0.02, 1)
        last_soc = soc[-1]

        voltage_v = terminal_voltage(cell, soc, current_a, r0_factor, settled=kind != "pulses")
        least_v = cell.limits.voltage_min_v * rng.choice([0.97, 1])
        most_v = cell.limits.voltage_max_v * rng.choice([1, 1.02])
        voltage_v = np.clip(voltage_v, least_v, most_v) + rng.normal(0, 3e-4, size)
        mdegc = np.full(size, 1000 * rng.choice(TEMPERATURES_DEGC))
        break_sensor(rng, current_a, voltage_v, capacity_ah)
        rows.append(np.column_stack([np.full(size, dt_ms), 1e6 * current_a, 1e6 * voltage_v, mdegc]))
    return np.clip(np.concatenate(rows), LOWEST, HIGHEST).astype("<i4").view(SAMPLE)[:, 0]


def life_case(seed, stretches=25):
    """Return a cell's words, a guess or None, and samples, of which a stretch has about 200."""
    rng = np.random.default_rng(seed + 10**6)  # Other wild cells than those of `extreme_case`.
    cell = varied_cell(rng, load_cell(preset_names()[seed % 4]) if seed % 3 else wild_cell(rng))
    return kernel_tables(cell), GUESSES[seed // 3 % 3], life_samples(rng, cell, stretches)
