"""The optional `[circuit]` section of a cell file: one of the workbench's models. The kernel never reads it."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from .keys import Celsius, NotNegative, Number, Percent, Positive, Section, Table

Kind: TypeAlias = Literal["simple", "zero-state", "one-state", "1rc", "2rc", "1rc-hysteresis", "combined", "windowed"]
OcvForm: TypeAlias = Literal["table", "combined", "exponential", "reciprocal", "polynomial"]
Ohms: TypeAlias = Annotated[tuple[Number, ...], Field(min_length=1, max_length=3)]
Polynomial: TypeAlias = Annotated[tuple[Number, ...], Field(min_length=1)]

_OHMIC = ("r_charge_ohm", "r_discharge_ohm")
_FIRST, _SECOND, _HYSTERESIS = ("r1_ohm", "tau1_s"), ("r2_ohm", "tau2_s"), ("hysteresis_v", "hysteresis_rate")
# The keys that each circuit needs beside its OCV.
PARTS: dict[str, tuple[str, ...]] = {
    "simple": _OHMIC,
    "zero-state": (*_OHMIC, "hysteresis_v"),
    "one-state": (*_OHMIC, *_FIRST, *_SECOND, *_HYSTERESIS),
    "1rc": (*_OHMIC, *_FIRST),
    "2rc": (*_OHMIC, *_FIRST, *_SECOND),
    "1rc-hysteresis": (*_OHMIC, *_FIRST, *_HYSTERESIS),
    "combined": _OHMIC,
    "windowed": ("r0_k", "r1_k", "c1_k"),
}
NOISE_KEYS = ("noise_soc_pct", "noise_temperature_degc", "slow_ohm", "fast_ohm")
OCV_SIZES = {"combined": 5, "exponential": 6, "reciprocal": 4, "polynomial": 7}
SINGULAR_FORMS = ("combined", "exponential", "reciprocal")
# Which of a form's K stand in an exponent.
OCV_RATES = {"exponential": (3, 5), "reciprocal": (3,)}


def _check_rising(key: str, values: tuple[float, ...]) -> None:
    if any(after - before < 0.0999 for before, after in pairwise(values)):
        raise ValueError(f"{key} must rise by at least 0.1 from each value to the next")


class Circuit(Section):
    """A list of resistances, or of rows in `ocv_k`, has one entry, or one for each of `temperature_degc`."""

    kind: Kind
    ocv_form: OcvForm
    soc_pct: tuple[Percent, ...] = Field(min_length=2, max_length=128)
    """The knots of an OCV table, or the two ends between which a formula holds."""
    temperature_degc: tuple[Celsius, ...] = Field(min_length=1, max_length=3)
    ocv_k: tuple[tuple[Number, ...], ...] = Field(min_length=1, max_length=3)
    r_charge_ohm: Ohms | None = None
    r_discharge_ohm: Ohms | None = None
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
    r0_k: Polynomial | None = None
    r1_k: Polynomial | None = None
    c1_k: Polynomial | None = None
    """Fotouhi's polynomials of the SOC as a fraction, lowest power first, in ohms and farads."""
    noise_soc_pct: tuple[Percent, ...] | None = None
    noise_temperature_degc: tuple[Celsius, ...] | None = None
    slow_ohm: Table | None = None
    fast_ohm: Table | None = None
    """The circuit's own errors, as in `[noise]`. Without them, those stand in."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_rising("soc_pct", self.soc_pct)
        _check_rising("temperature_degc", self.temperature_degc)
        for key in (*PARTS["one-state"], *PARTS["windowed"]):
            if (getattr(self, key) is None) == (key in PARTS[self.kind]):
                raise ValueError(f"the circuit {self.kind} {'needs' if key in PARTS[self.kind] else 'has no'} {key}")
        if self.r_edge_rate is None and (self.r_empty_ohm or self.r_full_ohm):
            raise ValueError("r_empty_ohm and r_full_ohm need r_edge_rate")
        for key in ("ocv_k", *_OHMIC, "r1_ohm", "r2_ohm"):
            values = getattr(self, key)
            if values is not None and len(values) not in (1, len(self.temperature_degc)):
                raise ValueError(f"{key} must have one entry, or one for each of temperature_degc")
        # The one-state model's branches are a filter, whose gains may have either sign.
        for key in (*_OHMIC, *(() if self.kind == "one-state" else ("r1_ohm", "r2_ohm"))):
            if min(getattr(self, key) or [0]) < 0:
                raise ValueError(f"{key} must not be negative")
        self._check_ocv()
        self._check_noise()
        return self

    def _check_ocv(self) -> None:
        form, size = self.ocv_form, OCV_SIZES.get(self.ocv_form, len(self.soc_pct))
        if form == "polynomial":
            size = max(len(self.ocv_k[0]), 2)
        if self.kind == "combined" and form != "combined":
            raise ValueError('the circuit combined needs ocv_form = "combined"')
        if any(len(row) != size for row in self.ocv_k):
            raise ValueError(f"each row of ocv_k must have {size} values for the {form} form")
        if form in SINGULAR_FORMS and not 0 < self.soc_pct[0] < self.soc_pct[-1] < 100:
            raise ValueError(f"the {form} form has no value at 0 or 100 %, so soc_pct must lie between them")
        for at in OCV_RATES.get(form, ()):
            if any(row[at] <= 0 for row in self.ocv_k):
                raise ValueError(f"K{at} of ocv_k is a rate, and must be above 0")

    def _check_noise(self) -> None:
        if not (self.noise_soc_pct and self.noise_temperature_degc and self.slow_ohm and self.fast_ohm):
            if any(getattr(self, key) is not None for key in NOISE_KEYS):
                raise ValueError(f"{', '.join(NOISE_KEYS)} must be given together, or not at all")
            return
        _check_rising("noise_soc_pct", self.noise_soc_pct)
        _check_rising("noise_temperature_degc", self.noise_temperature_degc)
        rows, columns = len(self.noise_temperature_degc), len(self.noise_soc_pct)
        for key, table in (("slow_ohm", self.slow_ohm), ("fast_ohm", self.fast_ohm)):
            if [len(row) for row in table] != [columns] * rows:
                raise ValueError(f"{key} must have {rows} row(s) of {columns} values")
