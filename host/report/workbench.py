"""The workbench's results as tables and reports."""

from __future__ import annotations

from collections.abc import Sequence

from bms_core import Samples
from bms_core.workbench.contest import Contest, settling_s
from bms_core.workbench.reference import Reference

from ..summary import duration
from .content import Panel, Plot, Report, Series
from .gauge import time_axis

Table = list[tuple[str, ...]]

_OPENING_S = 600.0


def as_text(table: Sequence[Sequence[str]], words: int = 1) -> str:
    """A table for the terminal. The first `words` columns are set left, and the numbers right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    line = "  ".join(f"{{:{'<' if at < words else '>'}{width}}}" for at, width in enumerate(widths))
    return "\n".join(line.format(*row).rstrip() for row in table)


def contest_table(contest: Contest) -> Table:
    table: Table = [("Estimator", "RMSE", "Mean error", "Largest", "Converged after", "In bound", "us per step")]
    for entry in contest.entries:
        grade = entry.grade
        errors = (f"{100 * error:.2f}" for error in (grade.rmse, grade.mean_error, grade.largest_error))
        converged = "never" if grade.converged_s is None else duration(grade.converged_s)
        table.append((entry.name, *errors, converged, f"{100 * grade.inside_bound:.0f} %", f"{1e6 * entry.step_s:.2f}"))
    return table


def contest_report(samples: Samples, reference: Reference, contest: Contest, lines: list[tuple[str, str]]) -> Report:
    """All estimators in one plot, how they start, and each one's error inside its own bound."""
    time, label = time_axis(samples.time_s)
    socs, errors, bounded, capacities = [], [], [], []
    for entry in contest.entries:
        answer = entry.estimate
        error, bound = 100 * (answer.soc - reference.soc), 100 * answer.soc_bound
        socs.append(Series(entry.name, time, 100 * answer.soc))
        errors.append(Series(entry.name, samples.time_s - samples.time_s[0], error))
        # The start is far off by design, and would flatten the rest.
        rest = slice(int(errors[-1].x.searchsorted(settling_s(samples))), None)
        band = (-bound[rest], bound[rest])
        bounded.append(Panel(entry.name, [Series("", time[rest], error[rest], band=band)], 90))
        if answer.capacity_ah is not None:
            capacities.append(Series(entry.name, time, answer.capacity_ah))
    panels = [Panel("SOC / %", [*socs, Series("reference", time, 100 * reference.soc, "dashed")], 300)]
    panels += [Panel("Capacity / Ah", capacities, 100)] if capacities else []
    panels.append(Panel("Current / A", [Series("", time, samples.current_a)], 100))
    opening = errors[0].x <= _OPENING_S
    starts = Panel("Error / points", [Series(each.name, each.x[opening], each.y[opening]) for each in errors], 260)
    plots = [
        Plot("The estimates", label, panels),
        Plot("The start", "Time from the start / s", [starts]),
        Plot("Each error in points once settled, and the bound that its estimator claims", label, bounded),
    ]
    passed = False if reference.suspect else None
    title = f"Estimators on {samples.name}"
    return Report(title, _verdict(reference, contest), passed, lines, plots, contest_table(contest))


def _verdict(reference: Reference, contest: Contest) -> str:
    rmse = {entry.name: f"{100 * entry.grade.rmse:.2f}" for entry in contest.entries}
    if not reference.measured:
        return "The log has no reference SOC, so the errors below are only distances from the kernel."
    best = contest.entries[0].name
    verdict = f"{best} is nearest to the reference, with an RMSE of {rmse[best]} points."
    verdict += f" The kernel has {rmse['kernel']}." if best != "kernel" and "kernel" in rmse else ""
    return verdict + " Warning: the voltage contradicts the reference." * reference.suspect
