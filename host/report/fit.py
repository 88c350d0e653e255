"""The report of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bms_core import Fit, Samples

from .content import Panel, Plot, Report, Series
from .gauge import time_axis

_TABLES = (("ocv_v", "OCV / V", 1), ("r0_ohm", "R0 / mOhm", 1e3), ("r1_ohm", "R1 / mOhm", 1e3), ("tau_s", "Tau / s", 1))


def fit_report(fit: Fit, logs: Sequence[Samples]) -> Report:
    """The tables, where the logs covered them, and the model against each log."""
    cell, model = fit.cell, fit.cell.model
    worst = max(fit.logs, key=lambda log: log.rms_v)
    verdict = f"The model follows its logs to {1e3 * worst.rms_v:.1f} mV RMS at worst, on {Path(worst.name).name}."
    lines = [("Capacity", f"{cell.capacity_ah:g} Ah"), ("Not covered", "; ".join(fit.gaps))]
    if cell.limits.inferred:
        lines.append(
            ("Inferred limits", ", ".join(f"{key} {getattr(cell.limits, key):g}" for key in cell.limits.inferred))
        )
    table = [("Log", "SOC / %", "Mean error / mV", "RMS / mV", "RMS if left out / mV")]
    for log in fit.logs:
        errors = (
            f"{1e3 * log.mean_abs_v:.1f}",
            f"{1e3 * log.rms_v:.1f}",
            f"{1e3 * log.left_out_rms_v:.1f}" if logs[1:] else "-",
        )
        table.append((Path(log.name).name, f"{round(100 * log.soc.min())} to {round(100 * log.soc.max())}", *errors))

    soc_pct, names = np.array(model.soc_pct), [f"{degc:g} degC" for degc in model.temperature_degc]
    panels = [
        Panel(
            label,
            [Series(n, soc_pct, scale * np.array(row)) for n, row in zip(names, getattr(model, key), strict=True)],
            260 if key == "ocv_v" else 150,
        )
        for key, label, scale in _TABLES
    ]
    paths = [
        Series(Path(log.name).name, 100 * log.soc, samples.temperature_degc)
        for log, samples in zip(fit.logs, logs, strict=True)
    ]
    knot_soc, knot_degc = np.meshgrid(soc_pct, model.temperature_degc)
    knots = Series("the tables' points", knot_soc.ravel(), knot_degc.ravel(), "dots")
    plots = [
        Plot("The cell's tables", "SOC / %", panels),
        Plot("Where the logs cover the tables", "SOC / %", [Panel("Temperature / degC", [knots, *paths], 300)]),
    ]
    for log, samples in zip(fit.logs, logs, strict=True):
        time, label = time_axis(samples.time_s)
        voltages = [
            Series("measured", time, samples.voltage_v),
            Series("model", time, samples.voltage_v - log.residual_v),
        ]
        residual = Panel("Residual / mV", [Series("", time, 1e3 * log.residual_v)], 110)
        plots.append(Plot(Path(log.name).name, label, [Panel("Voltage / V", voltages), residual]))
    return Report(f"Fit of {cell.name}", verdict, None, lines, plots, table)
