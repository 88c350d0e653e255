"""A test plan: its schema and its file. docs/bench.md describes each key."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bms_core import InputError
from bms_core.cell.keys import Celsius, Number, Percent, Positive, Section, Volts
from bms_core.textfile import read_toml, validate

FORMAT = 1

# The keys that each kind of step may have beside `kind`, `name`, `until` and `expect`. One of each group is needed.
_KEYS: dict[str, tuple[tuple[tuple[str, ...], ...], tuple[str, ...]]] = {
    "rest": ((("duration_s",),), ()),
    "current": ((("current_a", "c_rate"),), ("duration_s",)),
    "power": ((("power_w",),), ("duration_s",)),
    "pulse": ((("current_a", "c_rate"), ("on_s",), ("off_s",)), ("count",)),
    "profile": ((("file",),), ("scale", "count", "columns")),
    "operator": ((("message",),), ()),
    "repeat": ((("steps",),), ("count",)),
}


class Until(Section):
    """A step ends when the first of these is met. `cutoff` lets the rig's undervoltage cut-off end it."""

    cutoff: Annotated[bool, Field(strict=True)] = False
    voltage_v: Volts | None = None
    charge_ah: Positive | None = None
    soc_pct: Percent | None = None
    temperature_degc: Celsius | None = None


class Range(Section):
    """What a measured figure must stay within."""

    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must not be above max")
        return self


class Expect(Section):
    """Pass/fail limits. Charge and energy are those drawn, and the rest hold for every sample."""

    charge_ah: Range | None = None
    energy_wh: Range | None = None
    duration_s: Range | None = None
    voltage_v: Range | None = None
    temperature_degc: Range | None = None
    end_soc_pct: Range | None = None


class Step(Section):
    """One step. Currents and powers are negative, since positive would charge."""

    kind: Literal["rest", "current", "power", "pulse", "profile", "operator", "repeat"]
    name: str | None = None
    current_a: Number | None = None
    c_rate: Number | None = None
    power_w: Number | None = None
    duration_s: Positive | None = None
    on_s: Positive | None = None
    off_s: Positive | None = None
    count: Annotated[int, Field(strict=True, ge=1)] | None = None
    file: str | None = None
    columns: str | None = None
    scale: Number | None = None
    message: str | None = None
    steps: Annotated[tuple[Step, ...], Field(min_length=1)] | None = None
    until: Until = Until()
    expect: Expect = Expect()

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, optional = _KEYS[self.kind]
        given = self.model_fields_set - {"kind", "name", "until", "expect"}
        if stray := given.difference(optional, *needed):
            raise ValueError(f"a {self.kind} step does not take {min(stray)}")
        for group in needed:
            if len(given.intersection(group)) != 1:
                raise ValueError(f"a {self.kind} step needs {'either ' if group[1:] else ''}{' or '.join(group)}")
        for key in given & {"current_a", "c_rate", "power_w"}:
            if getattr(self, key) >= 0:
                raise ValueError(f"{key} must be negative: positive would charge, and a sink cannot")
        ending = {"current": "duration_s", "power": "duration_s", "pulse": "count", "repeat": "count"}.get(self.kind)
        if ending and ending not in given and self.until == Until():
            raise ValueError(f"this {self.kind} step would never end. Give it {ending}, or until = {{ cutoff = true }}")
        return self


class Plan(Section):
    """Steps in order, and limits on the whole run."""

    format: Literal[1] = 1
    name: str = "plan"
    period_s: Annotated[Number, Field(ge=0.05, le=1)] = 1.0
    steps: tuple[Step, ...] = Field(min_length=1)
    expect: Expect = Expect()


def make_plan(keys: Mapping[str, Any], place: str) -> Plan:
    """Check a plan's keys."""
    if isinstance(keys.get("format"), int) and keys["format"] > FORMAT:
        raise InputError(f"{place}: format {keys['format']} is newer than this version reads. Update bms-core.")
    return validate(Plan, keys, place)


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan file."""
    return make_plan({"name": Path(path).stem} | read_toml(Path(path), "plan"), str(path))


def walk(steps: tuple[Step, ...], place: str = "steps") -> Iterator[tuple[str, Step]]:
    """Every step, however deep, with its place in the file."""
    for index, step in enumerate(steps):
        yield f"{place}[{index}]", step
        yield from walk(step.steps or (), f"{place}[{index}].steps")
