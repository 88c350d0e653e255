"""Check a whole plan against the cell and the rig before any current flows, and derive the rig's limits."""

from __future__ import annotations

import math
from collections.abc import Mapping

from bms_core import Cell, InputError
from bms_core.cell.schema import limit_option

from .link import RigInfo, RigLimits
from .plan import Plan, Step, walk
from .profile import Profile

_SAFETY_LIMITS = (
    "voltage_min_v",
    "voltage_max_v",
    "discharge_current_a",
    "temperature_min_degc",
    "temperature_max_degc",
)
_VOLTAGE_MARGIN = 1.02
"""A cell that was just charged may read a little above its charge voltage."""
_ROUNDING = 1 + 1e-9


def step_current_a(step: Step, cell: Cell) -> float:
    """The current of a `current` or `pulse` step, and zero for others."""
    return step.current_a or (step.c_rate or 0.0) * cell.capacity_ah


def rig_limits(plan: Plan, profiles: Mapping[Step, Profile], cell: Cell, rig: RigInfo, place: str) -> RigLimits:
    """Return the tightest limits that let this plan run, or refuse it."""
    limits = cell.limits
    inferred = [key for key in _SAFETY_LIMITS if key in limits.inferred]
    if inferred and not rig.simulated:
        raise InputError(
            f"{cell.name}: a real rig is never armed with inferred limits. Take them from the cell's datasheet, and "
            f"give {', '.join(map(limit_option, inferred))}, or mend the cell file and its list `inferred`."
        )
    most_v = _VOLTAGE_MARGIN * limits.voltage_max_v
    if 1e6 * most_v > rig.most_uv:
        raise InputError(f"{cell.name} reaches {most_v:.3g} V, and this rig measures up to {rig.most_uv / 1e6:.3g} V.")

    # An op-amp's offset adds some milliamperes to any load, which must not trip a light one.
    peak_a = min(rig.most_ua / 1e6 / 32, limits.discharge_current_a)
    peak_w = peak_a * limits.voltage_max_v
    for where, step in walk(plan.steps):
        current_a, power_w = _peaks(step, profiles, cell)
        problem = _problem(step, plan, profiles, cell)
        for value, most, unit, whose in (
            (current_a, limits.discharge_current_a, "A", "the cell's limit"),
            (current_a, rig.most_ua / 1e6, "A", "the rig's limit"),
            (power_w, rig.most_mw / 1e3, "W", "the rig's limit"),
        ):
            if value > most * _ROUNDING:
                problem = (
                    problem
                    or f"may draw {value:.4g} {unit}, and {whose} is {most:.4g} {unit}. Use a plan with a lower load"
                )
        if problem:
            raise InputError(f"{place}: {where} {problem}.")
        peak_a, peak_w = max(peak_a, current_a), max(peak_w, power_w)
    return RigLimits(
        least_uv=round(1e6 * limits.voltage_min_v),
        most_uv=round(1e6 * most_v),
        most_ua=min(math.ceil(1e6 * peak_a) + 1, rig.most_ua),
        most_mw=min(math.ceil(1e3 * peak_w) + 1, rig.most_mw),
        least_mdegc=round(1e3 * limits.temperature_min_degc),
        most_mdegc=round(1e3 * min(limits.temperature_max_degc, 100)),
        period_ms=10 * round(100 * plan.period_s),
    )


def draws(step: Step) -> bool:
    """Whether a step, or one inside it, puts a load on the cell."""
    return any(inner.kind not in ("rest", "operator", "repeat") for _, inner in walk((step,)))


def _peaks(step: Step, profiles: Mapping[Step, Profile], cell: Cell) -> tuple[float, float]:
    """The most current and power that a step can draw, at any voltage within the cell's limits."""
    current_a, power_w = -step_current_a(step, cell), -(step.power_w or 0.0)
    if profile := profiles.get(step):
        peak = -float(profile.values[1:].min())
        current_a, power_w = (0.0, peak) if profile.is_power else (peak, 0.0)
    return max(current_a, power_w / cell.limits.voltage_min_v), max(power_w, current_a * cell.limits.voltage_max_v)


def _problem(step: Step, plan: Plan, profiles: Mapping[Step, Profile], cell: Cell) -> str | None:
    profile, limits, until = profiles.get(step), cell.limits, step.until
    lengths = (step.duration_s, step.on_s, step.off_s, profile.time_s[-1] if profile else None)
    if any(length is not None and length < plan.period_s for length in lengths):
        return f"is shorter than a sample, {plan.period_s:g} s. Lengthen it, or lower period_s"
    if until.voltage_v is not None and not limits.voltage_min_v <= until.voltage_v <= limits.voltage_max_v:
        return (
            f"ends at {until.voltage_v:g} V, outside the cell's {limits.voltage_min_v:g} to {limits.voltage_max_v:g} V"
        )
    if step.kind == "repeat" and step.count is None and not draws(step):
        return "draws no current, so it may never end. Give it a count"
    if profile and profile.values[1:].min() >= 0:
        return "never discharges. Positive values charge, so give scale = -1 if the file counts the other way"
    return None
