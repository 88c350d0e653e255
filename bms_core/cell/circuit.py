"""The optional `[circuit]` section of a cell file: one of the workbench's models. The kernel never reads it."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from .keys import Celsius, NotNegative, Number, Percent, Positive, Section, Table

Kind: TypeAlias = Literal["simple", "zero-state", "one-state", "1rc", "2rc", "1rc-hysteresis", "combined"]
OcvForm: TypeAlias = Literal["table", "combined", "exponential", "reciprocal", "polynomial"]
Ohms: TypeAlias = Annotated[tuple[Number, ...], Field(min_length=1, max_length=3)]

# The keys that each circuit needs, beside its OCV and its ohmic resistances.
PARTS: dict[Kind, tuple[str, ...]] = {
    "simple": (),
    "zero-state": ("hysteresis_v",),
    "one-state": ("r1_ohm", "tau1_s", "r2_ohm", "tau2_s", "hysteresis_v", "hysteresis_rate"),
    "1rc": ("r1_ohm", "tau1_s"),
    "2rc": ("r1_ohm", "tau1_s", "r2_ohm", "tau2_s"),
    "1rc-hysteresis": ("r1_ohm", "tau1_s", "hysteresis_v", "hysteresis_rate"),
    "combined": (),
}
OCV_SIZES: dict[OcvForm, int] = {"combined": 5, "exponential": 6, "reciprocal": 4, "polynomial": 7}
SINGULAR_FORMS = ("combined", "exponential", "reciprocal")
# Which of a form's K stand in an exponent.
OCV_RATES = {"exponential": (3, 5), "reciprocal": (3,)}


def _check_rising(key: str, values: tuple[float, ...]) -> None:
    if any(after - before < 0.0999 for before, after in pairwise(values)):
        raise ValueError(f"{key} must rise by at least 0.1 from each value to the next")


class CircuitNoise(Section):
    """The circuit's own errors, with the meaning that they have in `[noise]`."""

    soc_pct: tuple[Percent, ...] = Field(min_length=1)
    temperature_degc: tuple[Celsius, ...] = Field(min_length=1)
    slow_ohm: Table
    fast_ohm: Table

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_rising("soc_pct", self.soc_pct)
        _check_rising("temperature_degc", self.temperature_degc)
        rows, columns = len(self.temperature_degc), len(self.soc_pct)
        for key in ("slow_ohm", "fast_ohm"):
            if [len(row) for row in getattr(self, key)] != [columns] * rows:
                raise ValueError(f"{key} must have {rows} row(s) of {columns} values")
        return self


class Circuit(Section):
    """A list of resistances, or of rows in `ocv_k`, has one entry, or one for each of `temperature_degc`."""

    kind: Kind
    ocv_form: OcvForm
    soc_pct: tuple[Percent, ...] = Field(min_length=2, max_length=128)
    """The knots of an OCV table, or the two ends between which a formula holds."""
    temperature_degc: tuple[Celsius, ...] = Field(min_length=1, max_length=3)
    ocv_k: tuple[tuple[Number, ...], ...] = Field(min_length=1, max_length=3)
    r_charge_ohm: Ohms
    r_discharge_ohm: Ohms
    r_slope_ohm: Number | None = None
    r_empty_ohm: NotNegative | None = None
    r_full_ohm: NotNegative | None = None
    r_edge_rate: Positive | None = None
    r1_ohm: Ohms | None = None
    tau1_s: Positive | None = None
    r2_ohm: Ohms | None = None
    tau2_s: Positive | None = None
    hysteresis_v: NotNegative | None = None
    hysteresis_rate: Positive | None = None
    noise: CircuitNoise | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_rising("soc_pct", self.soc_pct)
        _check_rising("temperature_degc", self.temperature_degc)
        for key in PARTS["one-state"]:
            if (getattr(self, key) is None) == (key in PARTS[self.kind]):
                raise ValueError(f"the circuit {self.kind} {'needs' if key in PARTS[self.kind] else 'has no'} {key}")
        if self.r_edge_rate is None and (self.r_empty_ohm or self.r_full_ohm):
            raise ValueError("r_empty_ohm and r_full_ohm need r_edge_rate")
        for key in ("ocv_k", "r_charge_ohm", "r_discharge_ohm", "r1_ohm", "r2_ohm"):
            values = getattr(self, key)
            if values is not None and len(values) not in (1, len(self.temperature_degc)):
                raise ValueError(f"{key} must have one entry, or one for each of temperature_degc")
        # The one-state model's branches are a filter, whose gains may have either sign.
        for key in ("r_charge_ohm", "r_discharge_ohm", *(() if self.kind == "one-state" else ("r1_ohm", "r2_ohm"))):
            if min(getattr(self, key) or [0]) < 0:
                raise ValueError(f"{key} must not be negative")
        self._check_ocv()
        return self

    def _check_ocv(self) -> None:
        form, size = self.ocv_form, OCV_SIZES.get(self.ocv_form, len(self.soc_pct))
        if self.kind == "combined" and form != "combined":
            raise ValueError('the circuit combined needs ocv_form = "combined"')
        if any(len(row) != size for row in self.ocv_k):
            raise ValueError(f"each row of ocv_k must have {size} values for the {form} form")
        if form in SINGULAR_FORMS and not 0 < self.soc_pct[0] < self.soc_pct[-1] < 100:
            raise ValueError(f"the {form} form has no value at 0 or 100 %, so soc_pct must lie between them")
        for at in OCV_RATES.get(form, ()):
            if any(row[at] <= 0 for row in self.ocv_k):
                raise ValueError(f"K{at} of ocv_k is a rate, and must be above 0")
