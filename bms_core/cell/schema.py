"""What a cell file holds, and which values are possible. docs/cell-file.md describes each key."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from .circuit import Circuit
from .keys import Celsius, NotNegative, Number, Percent, Positive, Section, Table, Volts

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


MOST_SENSOR_NOISE_V, MOST_CHARGE_NOISE_V = 0.25, 4.0
Capacity: TypeAlias = Annotated[Number, Field(ge=0.001, le=2000)]
Delay: TypeAlias = Annotated[Number, Field(ge=0, le=65)]


class Protection(Section):
    """How the limits trip and release. The voltages' defaults are shares of `voltage_max_v`: 0.5 and 2.5 %."""

    overvoltage_margin_v: NotNegative | None = None
    undervoltage_margin_v: NotNegative | None = None
    voltage_hysteresis_v: Positive | None = None
    current_hysteresis_pct: Annotated[Number, Field(gt=0, lt=100)] = 10.0
    temperature_hysteresis_degc: Positive = 3.0
    voltage_delay_s: Delay = 2.0
    current_delay_s: Delay = 2.0
    temperature_delay_s: Delay = 5.0
    release_delay_s: Delay = 5.0
    latch_after_trips: Annotated[int, Field(strict=True, ge=1, le=255)] | None = None
    precharge_voltage_v: NotNegative | None = None
    precharge_current_a: Positive | None = None
    dead_voltage_v: NotNegative | None = None


class Product(Section):
    """The part of the cell's window that the product uses. The display runs from 0 to 100 over it."""

    voltage_min_v: Volts | None = None
    voltage_max_v: Volts | None = None
    taper_current_a: Positive | None = None


class Replaces(Section):
    """Earlier files of the same cell, whose saved records still load: each one's identity and capacity."""

    identity: tuple[Annotated[int, Field(strict=True, ge=0, lt=2**32)], ...] = Field(min_length=1, max_length=64)
    capacity_ah: tuple[Capacity, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.identity) != len(self.capacity_ah):
            raise ValueError("its two lists must be equally long")
        return self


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

    voltage_v: Annotated[Number, Field(ge=1e-4, le=MOST_SENSOR_NOISE_V)]
    current_offset_a: Positive
    charge_v: Annotated[Number, Field(ge=0, le=MOST_CHARGE_NOISE_V)] | None = None
    ocv_v: Table
    slow_ohm: Table
    fast_ohm: Table


class Coverage(Section):
    """The ranges that the fitted logs reached. Outside them the tables are extrapolated."""

    soc_pct: tuple[Number, Number]
    temperature_degc: tuple[Number, Number]


class Cutoffs(Section):
    """Measured discharges that ended at `voltage_min_v`: their temperature, mean current and last SOC."""

    temperature_degc: tuple[Celsius, ...] = Field(min_length=1)
    current_a: tuple[Positive, ...]
    soc_pct: tuple[Annotated[Percent, Field(le=90)], ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(self.temperature_degc) == len(self.current_a) == len(self.soc_pct):
            raise ValueError("its three lists must be equally long")
        return self


class Cell(Section):
    """One cell, or one pack that is gauged as a single cell."""

    format: Literal[1] = 1
    name: str
    source: str = ""
    capacity_ah: Capacity
    coulombic_efficiency: Annotated[Number, Field(ge=0.5, le=1)] = 1.0
    limits: Limits
    protection: Protection = Protection()
    product: Product | None = None
    replaces: Replaces | None = None
    coverage: Coverage | None = None
    cutoffs: Cutoffs | None = None
    model: Model
    noise: Noise
    circuit: Circuit | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("ocv_v", "slow_ohm", "fast_ohm"):
            self.model.check_shape(f"noise.{key}", getattr(self.noise, key))
        low_v, high_v, taper_a = self.window()
        if not self.limits.voltage_min_v <= low_v < high_v <= self.limits.voltage_max_v:
            raise ValueError(
                f"the product's window, {low_v:g} to {high_v:g} V, must lie within the cell's, "
                f"{self.limits.voltage_min_v:g} to {self.limits.voltage_max_v:g} V"
            )
        if taper_a >= self.limits.charge_current_a:
            raise ValueError(f"product.taper_current_a ({taper_a:g}) must be below limits.charge_current_a")
        return self

    def window(self) -> tuple[float, float, float]:
        """The voltages at which the product stops a discharge and a charge, and the current that ends the charge."""
        product, limits = self.product or Product(), self.limits
        return (
            product.voltage_min_v or limits.voltage_min_v,
            product.voltage_max_v or limits.voltage_max_v,
            product.taper_current_a or limits.taper_current_a,
        )

    def thresholds(self) -> dict[str, tuple[float, float]]:
        """The level at which each limit trips and the level at which it releases, in V, A or degC, by its fault."""
        limits, protection = self.limits, self.protection
        margin_v, back_v = protection.overvoltage_margin_v, protection.voltage_hysteresis_v
        over_v = limits.voltage_max_v + (0.005 * limits.voltage_max_v if margin_v is None else margin_v)
        back_v = 0.025 * limits.voltage_max_v if back_v is None else back_v
        share, back_degc = 1 - protection.current_hysteresis_pct / 100, protection.temperature_hysteresis_degc
        return {
            "overvoltage": (over_v, over_v - back_v),
            "undervoltage": (
                limits.voltage_min_v - (protection.undervoltage_margin_v or 0),
                limits.voltage_min_v + back_v,
            ),
            "charge current": (limits.charge_current_a, share * limits.charge_current_a),
            "discharge current": (-limits.discharge_current_a, -share * limits.discharge_current_a),
            "charge hot": (limits.charge_temperature_max_degc, limits.charge_temperature_max_degc - back_degc),
            "charge cold": (limits.charge_temperature_min_degc, limits.charge_temperature_min_degc + back_degc),
            "discharge hot": (limits.temperature_max_degc, limits.temperature_max_degc - back_degc),
            "discharge cold": (limits.temperature_min_degc, limits.temperature_min_degc + back_degc),
        }
