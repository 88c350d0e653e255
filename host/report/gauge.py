"""The reports of a gauge's run: replayed, compared or live."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bms_core import Cell, Comparison, Flag, Samples, Trace
from bms_core.samples import Floats

from ..bench.outcome import Outcome
from ..logs import Log, read_log
from ..logs.write import read_trace
from ..summary import describe_comparison, describe_outcome, describe_replay
from .content import Panel, Plot, Report, Series


def time_axis(time_s: Floats) -> tuple[Floats, str]:
    """The time stamps in a unit that suits their span, and its label."""
    span_s = time_s[-1] - time_s[0]
    unit, seconds = ("s", 1) if span_s < 1200 else ("min", 60) if span_s < 4 * 3600 else ("h", 3600)
    return time_s / seconds, f"Time / {unit}"


def replay_report(cell: Cell, log: Log, trace: Trace) -> Report:
    lines = describe_replay(cell, log.samples, trace, log.true_soc)
    warnings = [f"Warning: {text}" for label, text in lines if label == "Warning"]
    warnings += [text for text in log.notes if "Warning" in text]
    verdict = " ".join([f"The cell ends at {dict(lines)['SOC at end']}.", *warnings])
    lines += [("Note", text) for text in log.notes]
    title = f"{log.samples.name}, gauged as {cell.name}"
    return Report(title, verdict, False if warnings else None, lines, [_gauge_plot(cell, log, trace)])


def compare_report(cell: Cell, log: Log, trace: Trace, comparison: Comparison) -> Report:
    *lines, (_, verdict) = describe_comparison(comparison)
    plots = [_differences(log.samples, comparison), _gauge_plot(cell, log, trace)]
    return Report(f"Engines compared on {log.samples.name}", verdict, comparison.agree, lines, plots)


def bench_report(cell: Cell, outcome: Outcome, path: Path) -> Report:
    """The plots show the answers that were logged live."""
    failed = sum(not check.passed for check in outcome.checks)
    verdict = f"{'PASS' if outcome.passed else 'FAIL'}: {outcome.reason}" + f"; {failed} limit(s) not met" * bool(
        failed
    )
    lines = describe_outcome(outcome)[1:] + [("Note", text) for text in outcome.notes]
    plots = [_gauge_plot(cell, read_log(path), read_trace(path))]
    return Report(f"Bench run of {cell.name}", verdict, outcome.passed, lines, plots)


def demo_report(cell: Cell, log: Log, trace: Trace, comparison: Comparison, lines: list[tuple[str, str]]) -> Report:
    plots = [_gauge_plot(cell, log, trace), _differences(log.samples, comparison)]
    return Report("bms demo", lines[-1][1], comparison.agree, lines[:-1], plots)


def _gauge_plot(cell: Cell, log: Log, trace: Trace) -> Plot:
    samples = log.samples
    time, label = time_axis(samples.time_s)
    soc, bound = 100 * trace.soc, 100 * trace.soc_bound
    socs = [Series("gauge, with its bound", time, soc, band=(soc - bound, soc + bound))]
    socs.append(Series("counting alone", time, 100 * trace.counted_soc, "dashed"))
    panels = [Panel("SOC / %", socs, 260)]
    reference, name = log.true_soc, "true SOC"
    if reference is None and samples.net_capacity_ah is not None:
        # BDF's counter has no agreed zero, so it is placed where the gauge's best moment puts it.
        surest = int(trace.soc_bound.argmin())
        counter = (samples.net_capacity_ah - samples.net_capacity_ah[surest]) / cell.capacity_ah
        reference, name = trace.soc[surest] + counter, "the log's counter, aligned"
    if reference is not None:
        socs.append(Series(name, time, 100 * reference, "dashed"))
        panels.append(
            Panel("SOC error", [Series(socs[0].name, time, soc - 100 * reference, band=(-bound, bound))], 120)
        )
    voltages = [Series("measured", time, samples.voltage_v), Series("model", time, trace.model_voltage_v)]
    panels += [
        Panel("Voltage / V", voltages),
        Panel("Residual / mV", [Series("", time, 1e3 * (samples.voltage_v - trace.model_voltage_v))], 100),
        Panel("Current / A", [Series("", time, samples.current_a)], 100),
        Panel("Temp. / degC", [Series("", time, samples.temperature_degc)], 90),
        _flags(time, trace),
    ]
    return Plot("The gauge", label, panels)


def _flags(time: Floats, trace: Trace) -> Panel:
    raised = [flag for flag in Flag if np.any(trace.flags & flag)]
    series = [Series("", time, np.where(trace.flags & flag, row, np.nan), "dots") for row, flag in enumerate(raised)]
    names = [str(flag.name).lower().replace("_", " ") for flag in raised] or ["none"]
    return Panel("Flags", series or [Series("", time[:1], np.array([np.nan]))], 16 + 22 * len(names), categories=names)


def _differences(samples: Samples, comparison: Comparison) -> Plot:
    time, label = time_axis(samples.time_s)
    panels = []
    for verdict in comparison.verdicts:
        series = [Series(verdict.engine, time, 100 * verdict.soc_difference)]
        if wrong := verdict.mismatch:
            at = slice(wrong.sample, wrong.sample + 1)
            series.append(Series("first mismatch", time[at], 100 * verdict.soc_difference[at], "dots"))
        panels.append(Panel("Points", series, 110))
    return Plot(f"Each engine's SOC, less that of {comparison.baseline}", label, panels)
