"""The tables of docs/accuracy.md and docs/battery.md. BMS_DATA is the folder of measured data."""

import os
from pathlib import Path

import numpy as np
import particles
import weeks
from ageing import fresh_cs2, learned_and_measured
from scenarios import CAPACITY_AH, KINDS, cell_file, checks, fitted, grade, graded, runs

from bms_core import load_cell, new_cell, replay, scale_cell
from bms_host import read_log

DATA = Path(os.environ["BMS_DATA"])


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|")


def entry(grades):
    rmse, inside, bound = np.transpose(grades)
    return f"{rmse.mean():.2f} ({rmse.max():.2f}), {bound.mean():.1f}, {inside.mean():.0%}"


def measured(label, cell, name):
    row(label, *(entry([grade(cell, *run) for run in runs(DATA, name, kind)]) for kind in KINDS))


def counting(cell, samples, _, truth):
    trace = replay(cell, samples)
    return graded(samples, trace.counted_soc, trace.soc_bound, truth)[0]


def measured_cells():
    cells = {name: cell_file(DATA, name) for name in CAPACITY_AH}
    print("Mean RMSE (worst log), median bound, and share inside it: wrong, reboot and cheap")
    for name, cell in cells.items():
        measured(f"`{name}`", cell, name)
    print("\nCounting from the first voltage in the same scenarios, and the gauge with no current sensor")
    for name, cell in cells.items():
        counted = (f"{np.mean([counting(cell, *run) for run in runs(DATA, name, kind)]):.2f}" for kind in KINDS)
        blind = [
            grade(cell, samples, None, truth, voltage_only=True) for samples, _, truth in runs(DATA, name, "wrong")
        ]
        row(f"`{name}`", *counted, entry(blind))


def poorer_files():
    print("\nFiles made with less")
    for log in ("co20", "co2", "1c", "2c"):
        measured(f"`ae_nmc`, from {log} alone", fitted(DATA, "ae_nmc", log), "ae_nmc")
    measured("`a123_lfp`, from its slow cycle alone", fitted(DATA, "a123_lfp", "slow*"), "a123_lfp")
    for name, chemistry, window in (("ae_nmc", "nmc", (2.7, 4.2)), ("plett_a123", "lfp", (2.0, 3.6))):
        measured(
            f"`{name}`, from `--chemistry {chemistry}`", new_cell(CAPACITY_AH[name], *window, chemistry=chemistry), name
        )
    for source, name in (("panasonic_pf", "samsung_20r"), ("samsung_20r", "panasonic_pf")):
        measured(f"`{name}`, from `{source}` scaled", scale_cell(load_cell(source), CAPACITY_AH[name]), name)


def weeks_of_use():
    print("\nWeeks of use, with the worse sign of the sensors' errors: counting, new, worn, datasheet, no current")
    for name in ("NMC", "LFP"):
        chemistry = getattr(particles, name)
        cell, sheet = weeks.fitted(chemistry), weeks.from_datasheet(chemistry)
        for life in weeks.LIVES:
            figures = []
            for file, health, blind in ((cell, 1, False), (cell, 0.8, False), (sheet, 1, False), (cell, 1, True)):
                samples, soc = weeks.live(chemistry, life, health)
                logs = [weeks.sensed(samples, chemistry.capacity_ah, way) for way in (1, -1)]
                traces = [replay(file, log, voltage_only=blind) for log in logs]
                if not figures:
                    drifts = [(trace.counted_soc - soc)[len(soc) // 4 :] for trace in traces]
                    figures.append(f"{100 * np.sqrt(np.mean(np.square(drifts), axis=1)).max():.0f}")
                found = max(weeks.judge(trace, soc) for trace in traces)
                figures.append(f"{found.rms:.1f}, {found.bound:.1f}, {found.inside:.0%}")
                figures[-1] += f", {100 * found.health:.0f}" * (health < 1)
            row(f"{name} {life}", *figures)


def modules():
    print("\nThe display 60 s before the end, and the time to empty at half way against the truth")
    for name in ("samsung_20r", "a123_lfp"):
        for path in checks(DATA, name):
            samples = read_log(path).samples
            battery, time_s = replay(load_cell(name), samples).battery, samples.time_s
            half, near = np.searchsorted(time_s, [(time_s[0] + time_s[-1]) / 2, time_s[-1] - 60])
            times = (
                f"{seconds / 60:.0f} min" for seconds in (battery.time_to_empty_s[half], time_s[-1] - time_s[half])
            )
            row(f"`{name}` {path.stem}", f"{100 * battery.display[near]:.1f} %", *times)

    print("\nComplete discharges, the last one's Ah, and the learned capacity's error from the fifth on")
    cell = fresh_cs2(DATA)
    for path in sorted(DATA.glob("ageing/raw/*.xlsx")):
        learned_ah, measured_ah = learned_and_measured(cell, path).reshape(2, -1)
        if len(error := 100 * (learned_ah / measured_ah - 1)[4:]):
            row(path.stem, len(measured_ah), f"{measured_ah[-1]:.2f}", f"{error.min():+.1f} to {error.max():+.1f} %")


measured_cells()
poorer_files()
weeks_of_use()
modules()
