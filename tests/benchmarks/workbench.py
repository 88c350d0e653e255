"""Print the figures of docs/workbench.md: BMS_DATA=... python tests/benchmarks/workbench.py

Each cell is fitted to its fit/ logs and graded on its check/ logs. Times are processor time, once compiled.
"""

import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np
from cells import drive, simulate
from scenarios import scenario

from bms_core import fit_cell
from bms_core.workbench import ESTIMATORS, Recipe, estimate, fit_model, rank_models
from bms_core.workbench.identify.rank import every_recipe
from bms_host import read_log

CAPACITIES_AH = {"samsung_20r": 2.0, "panasonic_pf": 2.9, "a123_lfp": 1.06}


def seconds(function, *arguments):
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def mean_rmse(cell, name, runs):
    errors = []
    for samples, guess, truth in runs:
        judged = (samples.time_s >= samples.time_s[0] + 300) & (truth >= 0.1)
        errors.append(100 * np.sqrt(np.mean((estimate(cell, samples, name, guess).soc - truth)[judged] ** 2)))
    return np.mean(errors)


def main(cells):
    logs, plain, two_rc, runs = {}, {}, {}, {}
    for key, capacity_ah in CAPACITIES_AH.items():
        logs[key] = [read_log(path).samples for path in sorted(cells.glob(f"{key}/fit/*.csv"))]
        runs[key] = [scenario("wrong", path, capacity_ah) for path in sorted(cells.glob(f"{key}/check/*.csv"))]
        plain[key] = fit_cell(logs[key], capacity_ah).cell
        two_rc[key] = fit_model(plain[key], logs[key], Recipe("2rc")).cell

    print("Mean RMSE in points from a start 30 points off, on the kernel's tables (and on --model 2rc)")
    print(f"{'':9}", *(f"{key:>14}" for key in logs), " ms for 10,000 samples")
    long_log = simulate(plain["samsung_20r"], *drive(1.0, 10_000), 1.0)[0]
    for name in ESTIMATORS:
        both = [[mean_rmse(fitted[key], name, runs[key]) for fitted in (plain, two_rc)] for key in logs]
        times = [
            min(seconds(estimate, f["samsung_20r"], long_log, name, 0.7) for _ in range(3)) for f in (plain, two_rc)
        ]
        print(
            f"{name:9}", *(f"{a:6.2f} ({b:5.2f})" for a, b in both), "{:8.0f} ({:.0f})".format(*1e3 * np.array(times))
        )

    print("\nSeconds for one fit, over every model and OCV form, and for ranking them all by least squares")
    for key, cell in plain.items():
        line = f"{key:14}{sum(map(len, logs[key])):8,} samples"
        for method in ("least-squares", "genetic"):
            times = [seconds(fit_model, cell, logs[key], recipe) for recipe in every_recipe(Recipe(method=method))]
            line += f"  {method} {min(times):.1f} to {max(times):.1f}"
        print(f"{line}  ranking {seconds(rank_models, cell, logs[key]):.0f}", flush=True)


if __name__ == "__main__":
    main(Path(os.environ.get("BMS_DATA") or sys.exit("Set BMS_DATA to the folder of measured data.")) / "cells")
