"""The tables of docs/accuracy.md and docs/battery.md. BMS_DATA is the folder of measured data."""

import os
from pathlib import Path

import numpy as np
from ageing import fresh_cs2, learned_and_measured
from scenarios import grade, scenario

from bms_core import load_cell, replay, scale_cell
from bms_host import read_log

DATA = Path(os.environ["BMS_DATA"])


def checks(name):
    return sorted(DATA.glob(f"cells/{name}/check/*.csv"))


def row(cell, name, label):
    capacity_ah, figures = load_cell(name).capacity_ah, []
    for kind in ("wrong", "reboot", "cheap"):
        rmse, inside, bound = np.transpose([grade(cell, *scenario(kind, path, capacity_ah)) for path in checks(name)])
        figures.append(f"{rmse.mean():.2f} ({rmse.max():.2f}), {bound.mean():.1f}, {inside.mean():.0%}")
    print(f"| {label} | {len(checks(name))} | {' | '.join(figures)} |")


print("Mean RMSE (worst log), median bound, and share inside it: wrong, reboot and cheap")
for name in ("samsung_20r", "panasonic_pf", "a123_lfp"):
    row(load_cell(name), name, f"`{name}`")
for source, name in (("panasonic_pf", "samsung_20r"), ("samsung_20r", "panasonic_pf")):
    row(scale_cell(load_cell(source), load_cell(name).capacity_ah), name, f"`{source}` scaled, on `{name}`")

print("\nThe display 60 s before the end, and the time to empty at half way against the truth")
for name in ("samsung_20r", "a123_lfp"):
    for path in checks(name):
        samples = read_log(path).samples
        battery, time_s = replay(load_cell(name), samples).battery, samples.time_s
        half, near = np.searchsorted(time_s, [(time_s[0] + time_s[-1]) / 2, time_s[-1] - 60])
        times = f"{battery.time_to_empty_s[half] / 60:.0f} min | {(time_s[-1] - time_s[half]) / 60:.0f} min"
        print(f"| `{name}` {path.stem} | {100 * battery.display[near]:.1f} % | {times} |")

print("\nComplete discharges, the last one's Ah, and the learned capacity's error from the fifth on")
cell = fresh_cs2(DATA)
for path in sorted(DATA.glob("ageing/raw/*.xlsx")):
    learned_ah, measured_ah = learned_and_measured(cell, path).reshape(2, -1)
    if len(error := 100 * (learned_ah / measured_ah - 1)[4:]):
        print(
            f"| {path.stem} | {len(measured_ah)} | {measured_ah[-1]:.2f} | {error.min():+.1f} to {error.max():+.1f} % |"
        )
