"""The evaluations on CALCE's CS2 cells, which the tests hold to their targets and the benchmark prints."""

import csv

import numpy as np

from bms_core import Samples
from bms_core.fit.anchor import known_soc
from bms_core.health import calibrate_ica, incremental_capacity, predict_life
from bms_core.health.bias import aged_cell, model_voltage
from bms_host.health import read_fade
from bms_host.logs import read_log

LIVES = {35: 597, 36: 538, 37: 612, 38: 670}
WORKBOOKS = ("8_18_10", "9_8_10", "11_01_10", "11_24_10", "12_23_10", "1_18_11")
FRESH_AH = 1.138


def workbooks(data):
    return {name: read_log(data / "ageing" / "raw" / f"CS2_35_{name}.xlsx").samples for name in WORKBOOKS}


def tabled(data, workbook):
    """The capacity of each of a workbook's cycles as the data set's own table has it, and whether it was complete."""
    rows = csv.DictReader((data / "ageing" / "CS2_35_capacity.csv").read_text().splitlines())
    own = [row for row in rows if row["file"] == f"CS2_35_{workbook}.xlsx"]
    return np.array([float(row["capacity_ah"]) for row in own]), np.array([row["complete"] == "1" for row in own])


def left_out(logs, name, cell=None):
    """A calibration that has seen every workbook but this one."""
    others = [log for other, log in logs.items() if other != name]
    return calibrate_ica(others, rated_capacity_ah=FRESH_AH, cell=cell)


def window_errors(data, log, name, calibration):
    """For each complete cycle, the error and the bound in points of SOH, from a log of little but 3.8 to 4.1 V."""
    cycle = np.cumsum(np.diff(log.current_a < -0.5, prepend=False) & (log.current_a < -0.5))
    window = (np.abs(log.current_a - 0.55) < 0.01) & (log.voltage_v > 3.75) & (log.voltage_v < 4.12)
    found = []
    for index, (capacity_ah, complete) in enumerate(zip(*tabled(data, name), strict=True)):
        rows = window & (cycle == index)
        if complete and rows.any():
            part = Samples(log.time_s[rows], log.current_a[rows], log.voltage_v[rows])
            if soh := incremental_capacity(part, calibration).soh:
                found.append((100 * (soh.value - capacity_ah / FRESH_AH), 100 * soh.bound))
    return np.array(found)


def voltage_errors(fresh, log, calibration):
    """The voltage's error at each sample, with counted SOC, for the fresh, the rescaled and the corrected file."""
    corrected = incremental_capacity(log, calibration, cell=fresh).aged_cell
    cells = fresh, aged_cell(fresh, corrected.capacity_ah, 0.0), corrected
    return np.array([log.voltage_v - model_voltage(cell, log, known_soc(log, cell.capacity_ah)) for cell in cells])


def fades(data):
    return {cell: read_fade([data / "ageing" / f"CS2_{cell}_capacity.csv"])[0] for cell in LIVES}


def predictions(all_fades, *, sisters=True, **options):
    """The twelve predictions, each with the true life. The cell's own table is cut before the product sees it."""
    found = []
    for cell, fade in all_fades.items():
        others = [other for name, other in all_fades.items() if name != cell and sisters]
        for now in (200, 300, 400):
            life = predict_life(fade.only(fade.cycle <= now), 0.88, sisters=others, **options)
            found.append((life.end_of_life_cycle, LIVES[cell]))
    return found
