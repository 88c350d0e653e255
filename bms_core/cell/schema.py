"""What a cell file holds, and which values are possible. docs/cell-file.md describes each key."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .keys import Celsius, Number, Percent, Positive, Section, Table, Volts

FORMAT = 1


class Limits(Section):
    """What the cell may be asked to do. `inferred` lists the keys that were guessed from logs."""

    voltage_min_v: Volts
    voltage_max_v: Volts
    discharge_current_a: Positive
    charge_current_a: Positive
    taper_current_a: Positive
    temperature_min_degc: Celsius
    temperature_max_degc: Celsius
    charge_temperature_min_degc: Celsius
    charge_temperature_max_degc: Celsius
    inferred: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for low, high in (
            ("voltage_min_v", "voltage_max_v"),
            ("taper_current_a", "charge_current_a"),
            ("temperature_min_degc", "temperature_max_degc"),
            ("charge_temperature_min_degc", "charge_temperature_max_degc"),
        ):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} ({getattr(self, low):g}) must be below {high} ({getattr(self, high):g})")
        for key in self.inferred:
            if key not in LIMIT_KEYS:
                raise ValueError(f"inferred lists {key!r}, which is not a limit")
        return self


LIMIT_KEYS = tuple(key for key in Limits.model_fields if key != "inferred")


def limit_option(key: str) -> str:
    """The command-line option that gives a limit: its key without the unit."""
    return "--" + key.rpartition("_")[0].replace("_", "-")


class Model(Section):
    """The 1RC model. Each table has one row for each temperature and one column for each SOC."""

    soc_pct: tuple[Percent, ...] = Field(min_length=2, max_length=128)
    temperature_degc: tuple[Celsius, ...] = Field(min_length=1, max_length=16)
    hysteresis_v: Annotated[Number, Field(ge=0, le=4)] = 0.0
    ocv_v: tuple[tuple[Volts, ...], ...]
    r0_ohm: Table
    r1_ohm: Table
    tau_s: tuple[tuple[Annotated[Number, Field(ge=1.1, le=5000)], ...], ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("soc_pct", "temperature_degc"):
            if any(after - before < 0.0999 for before, after in pairwise(getattr(self, key))):
                raise ValueError(f"{key} must rise by at least 0.1 from each value to the next")
        for key in ("ocv_v", "r0_ohm", "r1_ohm", "tau_s"):
            self.check_shape(key, getattr(self, key))
        for degc, row in zip(self.temperature_degc, self.ocv_v, strict=True):
            for soc, (before, after) in zip(self.soc_pct[1:], pairwise(row), strict=True):
                if after < before:
                    raise ValueError(f"ocv_v falls at {soc:g} % and {degc:g} degC, but it must rise with SOC")
            if row[-1] == row[0]:
                raise ValueError(f"ocv_v is flat at {degc:g} degC, but it must rise with SOC")
        return self

    def check_shape(self, key: str, table: Table) -> None:
        """Refuse a table that does not lie on this model's grid."""
        rows, columns = len(self.temperature_degc), len(self.soc_pct)
        if len(table) != rows or any(len(row) != columns for row in table):
            raise ValueError(f"{key} must have {rows} row(s) of {columns} values, as temperature_degc and soc_pct do")


class Noise(Section):
    """How far the model and the sensors can be trusted, as standard deviations on the model's grid."""

    voltage_v: Annotated[Number, Field(ge=1e-4, le=0.25)]
    current_offset_a: Positive
    ocv_v: Table
    slow_ohm: Table
    fast_ohm: Table


class Coverage(Section):
    """The ranges that the fitted logs reached. Outside them the tables are extrapolated."""

    soc_pct: tuple[Number, Number]
    temperature_degc: tuple[Number, Number]


class Cell(Section):
    """One cell, or one pack that is gauged as a single cell."""

    format: Literal[1] = 1
    name: str
    source: str = ""
    capacity_ah: Annotated[Number, Field(ge=0.001, le=2000)]
    coulombic_efficiency: Annotated[Number, Field(ge=0.5, le=1)] = 1.0
    limits: Limits
    coverage: Coverage | None = None
    model: Model
    noise: Noise

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("ocv_v", "slow_ohm", "fast_ohm"):
            self.model.check_shape(f"noise.{key}", getattr(self.noise, key))
        return self
