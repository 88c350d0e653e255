"""Print the figures in docs/health.md. Set BMS_DATA for those on measured cells.

python tests/benchmarks/health.py [capacitance] [ica] [rul] [eis]
"""

import os
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import measured_ageing as cs2
from worn import FADES, driven, faded

from bms_core import fit_cell, load_cell
from bms_core.health import Fade, diffusion_capacitance, fit_impedance, incremental_capacity, predict_life
from bms_core.health.fade import MODELS
from bms_core.health.fade_filters import METHODS
from bms_host.health import read_spectra
from bms_host.logs import read_log

DRIVES = ("panasonic_pf/check/la92_25C", "panasonic_pf/fit/mix1_25C", "panasonic_pf/check/us06_25C")
DRIVES += ("panasonic_pf/check/la92_10C", "samsung_20r/check/fuds80_25C", "samsung_20r/fit/dst80_25C")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def capacitance(data):
    row("Drive, min", "Windows used", "Answered", "Mean error, %", "Worst, %", "Intervals that hold")
    own = []
    for minutes in (5, 15, 30, 60):
        results = [diffusion_capacitance(driven(60 * minutes, noise_v=1e-3, seed=seed)) for seed in range(20)]
        found = [result.capacitance_f for result in results if result.capacitance_f]
        errors = [100 * abs(each.value / 1500 - 1) for each in found]
        used, held = np.mean([len(result.used) for result in results]), sum(e.low <= 1500 <= e.high for e in found)
        row(minutes, f"{used:.0f}", len(found), f"{np.mean(errors):.1f}", f"{max(errors):.1f}", held)
        own += [abs((fit.capacitance_f or np.inf) / 1500 - 1) for result in results for fit in result.used]
    print(f"One window alone: median error {100 * np.median(own):.0f} %")
    for name in DRIVES if data else ():
        log, began = read_log(data / "cells" / f"{name}.csv").samples, time.process_time()
        result = diffusion_capacitance(log, cell=load_cell(name.split("/")[0]))
        each_ms, farads = 1e3 * (time.process_time() - began) / len(result.windows), result.capacitance_f
        shown = f"{farads.value:.0f} ({farads.low:.0f} to {farads.high:.0f})" if farads else result.reason
        row(name, f"{len(result.used)} of {len(result.windows)}", shown, f"{each_ms:.0f} ms a window")


def ica(data):
    if not data:
        return
    logs = cs2.workbooks(data)
    fresh, means, held = fit_cell([logs["8_18_10"]], cs2.FRESH_AH).cell, [], []
    row("Left out", "Ah", "Cycles", "SOH error", "Bound", "Fresh, mV", "Rescaled", "Default law", "Fitted law")
    for name, log in logs.items():
        calibration = cs2.left_out(logs, name, fresh)
        error, bound = np.abs(cs2.window_errors(data, log, name, calibration)).T
        fitted = cs2.voltage_errors(fresh, log, calibration)
        plain = cs2.voltage_errors(fresh, log, calibration.model_copy(update={"bias": None}))
        volts = [f"{1e3 * np.abs(v).mean():.0f} / {1e3 * np.sqrt(np.mean(v**2)):.0f}" for v in (*plain, fitted[2])]
        capacity_ah, complete = cs2.tabled(data, name)
        span = f"{capacity_ah[complete].max():.2f} to {capacity_ah[complete].min():.2f}"
        row(name, span, len(error), f"{error.mean():.1f}", f"{bound.mean():.1f}", *volts)
        means.append(error.mean())
        held += list(error <= bound)
    ending = fitted[:, incremental_capacity(log).charges[-5].charge.first :]
    print(
        f"The last five cycles of {name}, fresh, rescaled and corrected:", (1e3 * np.abs(ending).mean(axis=1)).round()
    )
    print(f"Mean SOH error {np.mean(means):.2f} points; {sum(held)} of {len(held)} intervals hold")


def rul(data):
    row("Simulated fade", "Life", *(f"{method}, from {share}" for method in METHODS for share in ("1/2", "2/3")))
    for shape in FADES:
        worst = []
        for method, share in product(METHODS, (1 / 2, 2 / 3)):
            errors = []
            for seed in range(5):
                cycle, capacity_ah, life = faded(shape, seed=seed)
                found = predict_life(Fade(cycle, capacity_ah), 0.88, until=share * life, method=method)
                errors.append(100 * abs(found.end_of_life_cycle.value / life - 1))
            worst.append(f"{max(errors):.0f}")
        row(shape, f"{life:.0f}", *worst)
    if not data:
        return
    fades = cs2.fades(data)
    row("Method", *(f"CS2_{cell}" for cell in fades), "Mean", "Worst", "Hold", "Width")
    for sisters, model, method in product((True, False), MODELS, METHODS):
        found = cs2.predictions(fades, sisters=sisters, model=model, method=method)
        errors = np.array([end.value - life for end, life in found])
        cells = [", ".join(f"{error:+.0f}" for error in own) for own in errors.reshape(4, 3)]
        held, width = sum(e.low <= life <= e.high for e, life in found), np.median([2 * e.bound for e, _ in found])
        name = f"{model}, {method}" + ("" if sisters else ", no sisters")
        row(name, *cells, f"{np.abs(errors).mean():.0f}", f"{np.abs(errors).max():.0f}", held, f"{width:.0f}")
    lives = np.array(list(cs2.LIVES.values()))
    errors = (lives.sum() - lives) / 3 - lives
    row(
        "mean of the other three",
        *(f"{e:+.0f}" for e in errors),
        f"{abs(errors).mean():.0f}",
        f"{abs(errors).max():.0f}",
    )


def eis(data):
    if not data:
        return
    spectra, began = read_spectra(data / "eis" / "panasonic_spectra.csv")[0], time.process_time()
    result = fit_impedance(spectra)
    print(f"{len(spectra)} spectra in {time.process_time() - began:.2f} s of CPU")
    rms = np.median([fit.rms_residual for fit in result.spectra])
    print(f"Median residual {100 * result.median_relative_residual:.2f} %, and {100 * rms:.2f} % as RMS")
    flags = [flag for fit in result.spectra for flag in fit.flags]
    print(sum(bool(fit.flags) for fit in result.spectra), "flagged:", {flag: flags.count(flag) for flag in set(flags)})
    print(result.activation_energy_ev)
    law = next(law for law in result.laws if (law.element, law.soc) == ("rct_ohm", 0.5))
    print("Rct at 50 %:", law.temperatures_degc.round(), "degC,", (1e3 * law.resistances_ohm).round(1), "mOhm")


if __name__ == "__main__":
    folder = Path(os.environ["BMS_DATA"]) if os.environ.get("BMS_DATA") else None
    for part in (capacitance, ica, rul, eis):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            print(f"\n## {part.__name__}")
            part(folder)
