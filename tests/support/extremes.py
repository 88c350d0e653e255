"""Seeded cells, guesses and samples that reach the ends of every range."""

import numpy as np
from cells import plain_keys

from bms_core import Cell, load_cell, preset_names
from bms_core.cell.tables import kernel_tables
from bms_core.gauge.records import SAMPLE, STATE, Guess

LOWEST, HIGHEST = -(2**31), 2**31 - 1
EDGES = [LOWEST, LOWEST + 1, -128001, -1, 0, 1, 899, 900, 128001, 2**27, 2**27 + 1, 2 * 10**9, HIGHEST]


def wild_cell(rng):
    """Any cell that a file may describe: each table is at its least, at its most, or anywhere between."""
    capacity_ah = float(rng.choice([0.001, 0.04, 2.0, 300.0, 2000.0]))
    socs, temperatures = rng.integers(2, 12), rng.integers(1, 4)

    def table(least, most):
        share = rng.choice([0.0, 1.0, 1e-3, 0.03]) * rng.choice([1.0, rng.random()], (temperatures, socs))
        return (least + (most - least) * share).tolist()

    rises = rng.choice([0.0, 1e-4, 0.02, 1.0], (temperatures, socs))
    rises[:, socs // 2] += 0.01
    ocv_v = rng.choice([0.5, 3.0, 55.0]) + rng.choice([0.3, 1.5, 40.0]) * rises.cumsum(axis=1) / rises.sum(axis=1).max()
    keys = plain_keys(capacity_ah, (ocv_v.min(), ocv_v.max()), coulombic_efficiency=rng.choice([0.5, 0.99, 1.0]))
    keys["model"] = {
        "soc_pct": [-5.0, *np.sort(rng.choice(np.arange(-49, 1050), socs - 2, replace=False) / 10).tolist(), 105.0],
        "temperature_degc": sorted(rng.choice([-100, -20, 25, 25.1, 125], temperatures, replace=False).tolist()),
        "hysteresis_v": rng.choice([0.0, 0.02, 4.0]),
        "ocv_v": ocv_v.tolist(),
        "r0_ohm": table(0, 8.38 / capacity_ah),
        "r1_ohm": table(0, 8.38 / capacity_ah),
        "tau_s": table(1.1, 4999),
    }
    keys["noise"] = {
        "voltage_v": rng.choice([1e-4, 1e-3, 0.25]),
        "current_offset_a": capacity_ah * rng.choice([1e-9, 0.01, 9.0]),
        "ocv_v": table(0, 100),
        "slow_ohm": table(0, 20 / capacity_ah),
        "fast_ohm": table(0, 20 / capacity_ah),
    }
    if rng.random() < 0.5:
        current_a, soc_pct = capacity_ah * rng.choice([1e-3, 1, 1e3]), rng.choice([-5.0, 0.0, 90.0])
        keys["cutoffs"] = {"temperature_degc": [25], "current_a": [current_a], "soc_pct": [soc_pct]}
    keys["protection"] = {"voltage_delay_s": rng.choice([0.0, 2.0, 65.0]), "release_delay_s": rng.choice([0.0, 65.0])}
    keys["protection"]["latch_after_trips"] = [None, None, 1, 3][rng.integers(4)]
    keys["noise"]["charge_v"] = rng.choice([0.0, 0.02, 4.0])
    if rng.random() < 0.3:
        low_v, high_v = np.sort(rng.uniform(ocv_v.min(), ocv_v.max(), 2))
        keys["product"] = {"voltage_min_v": low_v, "voltage_max_v": high_v}
    return Cell.model_validate(keys)


def wild_samples(rng, cell, count):
    """Stretches that are calm, that look like a finished charge, or that hold any 32-bit values."""
    limits, capacity_ua = cell.limits, 1e6 * cell.capacity_ah
    samples = np.zeros((count, 4))
    for stretch in np.array_split(samples, max(count // 40, 1)):
        size = len(stretch)
        stretch[:, 0] = rng.choice([1, 100, 899, 1000, 30_000, 3_600_001])
        stretch[:, 1] = capacity_ua * rng.choice([0, 0.05, 1, -1, 70]) * rng.normal(1, rng.choice([0, 1]), size)
        level_v = rng.choice([limits.voltage_max_v, rng.uniform(limits.voltage_min_v, limits.voltage_max_v)])
        stretch[:, 2] = rng.normal(1e6 * level_v, rng.choice([0, 1e3, 1e6]), size)
        stretch[:, 3] = rng.uniform(-40_000, 70_000)
        if rng.random() < 0.3:  # A whole charge or discharge, of any capacity, for the health to learn from.
            way = rng.choice([-1, 1])
            stretch[:, 0], stretch[:, 1] = rng.uniform(20_000, 160_000), way * capacity_ua
            stretch[:, 2] = 1e6 * np.linspace(limits.voltage_min_v, limits.voltage_max_v, size)[::way]
            stretch[-3:, 1] *= rng.choice([1, 0.05, 0])
        anything = rng.choice([-1, 1], (size, 4)) * 2 ** rng.uniform(0, 31, (size, 4))
        wild = np.where(rng.random((size, 4)) < 0.5, anything, rng.choice(EDGES, (size, 4)))
        stretch[:] = np.where(rng.random((size, 4)) < rng.choice([0, 0, 0.1, 1]), wild, stretch)
    return np.clip(samples, LOWEST, HIGHEST).astype("<i4").view(SAMPLE)[:, 0]


def extreme_case(seed, count=2000):
    """Return a cell's words, a guess or None, and samples."""
    rng = np.random.default_rng(seed)
    cell = load_cell(preset_names()[seed // 3 % 4]) if seed % 3 == 0 else wild_cell(rng)
    guess = Guess(*(int(rng.choice([LOWEST, 0, 0, 1, 30_000, 700_000, 10**6, HIGHEST])) for _ in range(2)))
    return kernel_tables(cell), None if seed % 4 == 0 else guess, wild_samples(rng, cell, count)


def whole_life(factory, words, guess, samples):
    """Every byte that an engine shows: in a run, a save, a load and a sleep, a string, and with no current sensor."""
    half, fifth, kind = len(samples) // 2, len(samples) // 5, int(samples["voltage_uv"][:9].sum()) % 15
    chargers = np.repeat(np.abs(samples["voltage_uv"][::20] // 7) % 4, 20)[: len(samples)].astype(np.int32)
    states = np.zeros(len(samples) + fifth, STATE)
    engine, woken = factory(words, guess, kind % 5 == 0), factory(words, None, False)
    if kind % 3 == 0:
        before = engine.run_voltage(samples[:half], chargers[:half], states[:half])
    else:
        before = engine.run(samples[:half], states[:half])
    older, record = engine.save(-1), engine.save(int(samples["current_ua"][0]) << 20)
    loads = [woken.load(data) for data in (record[1:] + b"\0", record, older)]
    slept_s, sleep_ua, *_ = samples[half + 1].item()
    trusted = woken.wake(slept_s % 10**7, sleep_ua, samples[half : half + 1])
    after = woken.run(samples[half:], states[half : len(samples)])
    readings, bleed = woken.pack(after[: len(after) // 8 * 8].reshape(-1, 8))
    (woken.new_cell if kind % 2 else woken.clear_faults)()
    blind = woken.run_voltage(samples[-fifth:], chargers[-fifth:], states[len(samples) :])
    arrays = {"states": states, "before": before, "after": after, "pack": readings, "bleed": bleed, "blind": blind}
    return {key: array.tobytes() for key, array in arrays.items()} | {
        "record": record,
        "loads": loads,
        "trusted": trusted,
    }
