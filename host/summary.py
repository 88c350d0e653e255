"""Results in words, for the terminal and for reports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bms_core import Battery, Cell, Comparison, Fault, Flag, Samples, Trace
from bms_core.cell.model import corners, lookup
from bms_core.gauge.compare import SETTLING_S, Verdict
from bms_core.samples import Floats

if TYPE_CHECKING:
    from .bench.outcome import Outcome
    from .bench.run import Live
    from .fleet import LogSummary
    from .gauging import Gauged

_FLAG_MEANINGS = {
    Flag.FULL: "a finished charge set the SOC to 100 %",
    Flag.REOPENED: "the voltage contradicted the SOC, so the gauge widened its bound",
    Flag.SOC_LIMIT: "the SOC was held at -5 or 105 %",
    Flag.NO_VOLTAGE: "the voltage was implausible or stuck, so the gauge only counted",
    Flag.SATURATED: "a value was out of the kernel's range",
}


def duration(seconds: float) -> str:
    """A length of time in the two units that matter."""
    if seconds < 119.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def in_words(bits: Flag | Fault) -> str:
    return ", ".join(str(bit.name).lower().replace("_", " ") for bit in bits)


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
    lines += _describe_battery(last.battery)
    for fault in Fault:
        if trace.reports is not None and (raised := np.flatnonzero(trace.reports["faults"] & fault)).size:
            lines.append(
                ("Protection", f"{in_words(fault)} ({raised.size:,} samples, from {samples.time_s[raised[0]]:.0f} s)")
            )
    for flag, meaning in _FLAG_MEANINGS.items():
        raised = np.flatnonzero(trace.flags & flag)
        if raised.size:
            lines.append(("Flag", f"{meaning} ({raised.size:,} samples, from {samples.time_s[raised[0]]:.0f} s)"))
    if np.median(miss_v) > 0.024 * np.median(samples.voltage_v):
        lines.append(("Warning", "the model fits this log badly. Check the cell and the sign of the current."))
    if cell.coverage is not None:
        low, high = cell.coverage.temperature_degc
        if np.mean((degc < low - 5) | (degc > high + 5)) > 0.1:
            lines.append(("Warning", f"the cell was only measured from {low:.0f} to {high:.0f} degC."))
    return lines


def describe_gauged(gauged: Gauged) -> list[tuple[str, str]]:
    """`describe_replay`, with how a saved state was taken up, and a string's cells."""
    lines = describe_replay(gauged.gauges[0].cell, gauged.log.samples, gauged.trace, gauged.log.true_soc)
    lines[1:1] = [("Resumed", text) for text in dict.fromkeys(gauge.resumed for gauge in gauged.gauges) if text]
    if string := gauged.string:
        ends = [100 * trace.soc[-1] for trace in string.cells]
        bled = ", ".join(str(k + 1) for k in np.flatnonzero(string.bleed[-1])) or "none"
        cells = f"{len(ends)} cells, ending at {min(ends):.1f} to {max(ends):.1f} %. Below is the pack's usable SOC."
        lines[1:1] = [("String", cells), ("Weakest", f"cell {string.weakest[-1] + 1}; cells to bleed: {bled}")]
    return lines


def _describe_battery(battery: Battery[float] | None) -> list[tuple[str, str]]:
    if battery is None:
        return []
    ways = ((battery.time_to_empty_s, "empty"), (battery.time_to_full_s, "full"))
    left = "".join(f", {duration(seconds)} to {end}" for seconds, end in ways if 0 < seconds < 1000 * 3600)
    currents = f"for 10 s it can give {battery.discharge_limit_a:.3g} A and take {battery.charge_limit_a:.3g} A"
    shares = f"{100 * battery.health:.1f} % of new), resistance {100 * battery.resistance:.0f} %"
    return [
        ("Display", f"{100 * battery.display:.0f} %{left}; {currents}"),
        ("Health", f"{battery.capacity_ah:.4g} Ah ({shares}, {battery.cycles:.1f} cycles"),
    ]


def describe_fleet(summaries: Sequence[LogSummary]) -> str:
    """A table with a row for each log."""
    rows = [("Log", f"{'Samples':>10} {'Duration':>12} {'SOC at end, %':>15} {'Model, mV':>10}  Faults")]
    for log in summaries:
        if log.last is None:
            rows.append((log.path, f"{'failed':>10}"))
            continue
        soc = f"{100 * log.last.soc:.1f} +/- {100 * log.last.soc_bound:.1f}"
        figures = f"{log.samples:>10,} {duration(log.duration_s):>12} {soc:>15} {1e3 * log.voltage_error_v:>10.1f}"
        rows.append((log.path, f"{figures}  {in_words(Fault(log.faults))}".rstrip()))
    return aligned(rows)


def describe_cell(cell: Cell) -> list[tuple[str, str]]:
    """What a cell file holds, with its model at 25 degC."""
    model, limits, soc = cell.model, cell.limits, np.array([0.1, 0.5, 0.9])
    at = corners(np.array(model.soc_pct) / 100, np.array(model.temperature_degc), soc, np.full(3, 25.0))
    lines = [("Cell", cell.name), ("Source", cell.source or "not given")]
    lines.append(("Capacity", f"{cell.capacity_ah:g} Ah, coulombic efficiency {100 * cell.coulombic_efficiency:g} %"))
    if cell.coverage:
        lines.append(
            (
                "Measured",
                "{:g} to {:g} % SOC, {:g} to {:g} degC".format(*cell.coverage.soc_pct, *cell.coverage.temperature_degc),
            )
        )
    lines.append(("At 25 degC", "".join(f"{100 * share:7.0f} %" for share in soc)))
    for label, table, scale in (
        ("OCV, V", model.ocv_v, 1),
        ("R0, mOhm", model.r0_ohm, 1e3),
        ("R1, mOhm", model.r1_ohm, 1e3),
        ("Tau, s", model.tau_s, 1),
    ):
        lines.append((f"  {label}", "".join(f"{scale * value:9.4g}" for value in lookup(table, at))))
    lines.append(("Charge ends", f"at {limits.voltage_max_v:g} V and {limits.taper_current_a:g} A"))
    delays = (
        (cell.protection.voltage_delay_s,) * 2
        + (cell.protection.current_delay_s,) * 2
        + (cell.protection.temperature_delay_s,) * 4
    )
    for (name, (trip, release)), unit, delay in zip(
        cell.thresholds().items(), [*"VVAA", *["degC"] * 4], delays, strict=True
    ):
        lines.append(
            (name.capitalize(), f"trips beyond {trip:.5g} {unit} after {delay:g} s, releases at {release:.5g}")
        )
    return lines + [("Inferred, not given", ", ".join(limits.inferred))] * bool(limits.inferred)


def describe_comparison(comparison: Comparison, coarse: Mapping[str, int] | None = None) -> list[tuple[str, str]]:
    """One line for each engine, and the verdict. `coarse` names the fields that the last engine had rounded."""
    lines = [(verdict.engine, _describe_verdict(comparison.baseline, verdict)) for verdict in comparison.verdicts]
    if coarse and comparison.verdicts[-1].mismatch is None:
        rounded = ", ".join(f"{key} only to within {step}" for key, step in coarse.items())
        lines[-1] = (lines[-1][0], f"same as {comparison.baseline} in every digit logged, which gives {rounded}")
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
    if "state.gauge.soc" in verdict.compared:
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
        *_describe_battery(reading.battery),
        *[
            ("Protection", in_words(Fault(int(battery.faults))))
            for battery in [reading.battery]
            if battery and battery.faults
        ],
    ]


def describe_outcome(outcome: Outcome) -> list[tuple[str, str]]:
    """What a live run measured, and why it stopped."""
    tally, last = outcome.tally, outcome.last
    lines = [("Stopped", outcome.reason)]
    if outcome.gauge and outcome.gauge.resumed:
        lines.append(("Resumed", outcome.gauge.resumed))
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
            *_describe_battery(last.battery),
            ("Link", f"{outcome.lost_frames:,} frames lost{drift}"),
        ]
    return lines + [("PASS" if check.passed else "FAIL", check.text) for check in outcome.checks]


def aligned(lines: list[tuple[str, str]]) -> str:
    """Labelled lines as text."""
    width = max(len(label) for label, _ in lines)
    return "\n".join(f"{label:{width}}  {text}" for label, text in lines)
