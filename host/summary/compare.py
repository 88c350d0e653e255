"""A comparison of engines in words."""

from collections.abc import Mapping

from bms_core import Comparison
from bms_core.gauge.compare import SETTLING_S, Verdict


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
