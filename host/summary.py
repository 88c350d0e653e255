"""Results in words, for the terminal and for reports."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bms_core import Cell, Comparison, Flag, Samples, Trace
from bms_core.gauge.compare import SETTLING_S, Verdict
from bms_core.samples import Floats

if TYPE_CHECKING:
    from .bench.outcome import Outcome
    from .bench.run import Live

_FLAG_MEANINGS = {
    Flag.FULL: "a finished charge set the SOC to 100 %",
    Flag.REOPENED: "the voltage contradicted the SOC, so the gauge widened its bound",
    Flag.SOC_LIMIT: "the SOC was held at -5 or 105 %",
    Flag.SATURATED: "a value was out of the kernel's range",
}


def duration(seconds: float) -> str:
    """A length of time in the two units that matter."""
    if seconds < 119.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def describe_replay(cell: Cell, samples: Samples, trace: Trace, true_soc: Floats | None) -> list[tuple[str, str]]:
    """What a gauge made of a log, as labelled lines."""
    moved_ah = samples.current_a * samples.dt_s / 3600
    time_s, degc, last = samples.time_s - samples.time_s[0], samples.temperature_degc, trace[-1]
    settled = time_s >= min(SETTLING_S, time_s[-1])
    miss_v = np.abs(samples.voltage_v - trace.model_voltage_v)[settled]
    lines = [
        ("Log", f"{len(samples):,} samples over {duration(time_s[-1])}, at {degc.min():.1f} to {degc.max():.1f} degC"),
        ("Charge", f"{abs(moved_ah[moved_ah < 0].sum()):.4g} Ah out, {moved_ah[moved_ah > 0].sum():.4g} Ah in"),
        ("SOC at start", f"{100 * trace.soc[0]:.1f} % +/- {100 * trace.soc_bound[0]:.1f}, allowing for the voltage"),
        ("SOC at end", f"{100 * last.soc:.1f} % +/- {100 * last.soc_bound:.1f} (three sigma)"),
        ("Counting alone", f"{100 * trace.counted_soc[0]:.1f} % at start, {100 * last.counted_soc:.1f} % at end"),
        ("Model voltage", f"{1e3 * miss_v.mean():.1f} mV from the measured one, on average"),
    ]
    if true_soc is not None:
        error = np.abs(trace.soc - true_soc)[settled]
        inside = np.mean(error <= trace.soc_bound[settled])
        lines.append(("True SOC", f"{100 * error.mean():.2f} points away on average, {inside:.0%} inside the bound"))
    for flag, meaning in _FLAG_MEANINGS.items():
        raised = np.flatnonzero(trace.flags & flag)
        if raised.size:
            lines.append(("Flag", f"{meaning} ({raised.size:,} samples, from {samples.time_s[raised[0]]:.0f} s)"))
    if np.median(miss_v) > 0.02 * cell.limits.voltage_max_v:
        lines.append(("Warning", "the model fits this log badly. Check the cell and the sign of the current."))
    if cell.coverage is not None:
        low, high = cell.coverage.temperature_degc
        if np.mean((degc < low - 5) | (degc > high + 5)) > 0.1:
            lines.append(("Warning", f"the cell was only measured from {low:.0f} to {high:.0f} degC."))
    return lines


def describe_comparison(comparison: Comparison) -> list[tuple[str, str]]:
    """One line for each engine, and the verdict."""
    lines = [(verdict.engine, _describe_verdict(comparison.baseline, verdict)) for verdict in comparison.verdicts]
    outcome = "PASS: the engines agree" if comparison.agree else "FAIL: not all engines agree"
    return [*lines, ("Verdict", f"{outcome} with {comparison.baseline} on {comparison.samples:,} samples")]


def _describe_verdict(baseline: str, verdict: Verdict) -> str:
    if (wrong := verdict.mismatch) is not None:
        found = wrong.found if verdict.exact else round(wrong.found, 1)
        beyond = "" if verdict.exact else f", more than {verdict.tolerances[wrong.field]} apart"
        return (
            f"DIFFERS first at sample {wrong.sample} ({wrong.time_s:.10g} s) in {wrong.field}: "
            f"{baseline} has {wrong.expected}, {verdict.engine} has {found}{beyond}"
        )
    if not verdict.exact:
        largest, allowed = verdict.largest["soc_ppm"] / 1e4, verdict.tolerances["soc_ppm"] / 1e4
        return f"SOC within {largest:.4f} points of {baseline} after the first {SETTLING_S:.0f} s ({allowed:g} allowed)"
    if "state.soc" in verdict.compared:
        return f"same as {baseline} in every bit of state and output"
    return f"same as {baseline} in every bit of {', '.join(verdict.compared)}"


def describe_live(live: Live) -> list[tuple[str, str]]:
    """The latest sample of a run that is under way."""
    frame, reading = live.frame, live.reading
    if frame is None or reading is None:
        return [("Step", live.step)]
    measured = (
        f"{frame.voltage_uv / 1e6:.3f} V, {frame.current_ua / 1e6:.3f} A, {frame.temperature_mdegc / 1e3:.1f} degC"
    )
    return [
        ("Step", f"{live.step}, at {duration(frame.time_ms / 1e3)}"),
        ("Cell", measured),
        ("SOC", f"{100 * reading.soc:.1f} % +/- {100 * reading.soc_bound:.1f}"),
        ("Drawn", f"{live.charge_ah:.4f} Ah" + (f", {live.lost_frames} frames lost" if live.lost_frames else "")),
    ]


def describe_outcome(outcome: Outcome) -> list[tuple[str, str]]:
    """What a live run measured, and why it stopped."""
    tally, last = outcome.tally, outcome.last
    lines = [("Stopped", outcome.reason)]
    if last is not None:
        drift = (
            ""
            if outcome.clock_drift is None
            else f", the rig's clock {100 * outcome.clock_drift:+.3f} % from the host's"
        )
        volts = f"{tally.voltage_min_v:.3f} to {tally.voltage_max_v:.3f} V"
        lines += [
            ("Run", f"{tally.samples:,} samples over {duration(tally.duration_s)}"),
            ("Drawn", f"{tally.charge_ah:.4g} Ah, {tally.energy_wh:.4g} Wh"),
            ("Cell", f"{volts}, {tally.temperature_min_degc:.1f} to {tally.temperature_max_degc:.1f} degC"),
            ("SOC at end", f"{100 * last.soc:.1f} % +/- {100 * last.soc_bound:.1f} (three sigma)"),
            ("Link", f"{outcome.lost_frames:,} frames lost{drift}"),
        ]
    return lines + [("PASS" if check.passed else "FAIL", check.text) for check in outcome.checks]


def aligned(lines: list[tuple[str, str]]) -> str:
    """Labelled lines as text."""
    width = max(len(label) for label, _ in lines)
    return "\n".join(f"{label:{width}}  {text}" for label, text in lines)
