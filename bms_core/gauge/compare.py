"""Run the same samples on several engines, and find where they part."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..cell.schema import Cell
from ..errors import InputError
from ..samples import Floats, Samples
from .records import READING, STATE, Charger, Engine, EngineFactory, Records, leaves
from .run import batches, chargers_for, check_belongs, open_engine, quantise, run_rows

SETTLING_S = 300.0
FLOAT_TOLERANCES = {"soc_ppm": 500, "bound_ppm": 2000, "counted_ppm": 500, "model_uv": 2000}
"""How far `float` may be from the kernel after SETTLING_S. The model's voltage is for each 4 V of the cell's."""


@dataclass(frozen=True)
class Mismatch:
    """The first place where an engine parted from the baseline. `sample` counts from 0."""

    sample: int
    time_s: float
    field: str
    expected: float
    found: float


@dataclass(frozen=True, eq=False)
class Verdict:
    """How one engine did against the baseline."""

    engine: str
    exact: bool
    """Whether every bit had to agree. Otherwise `tolerances` applied."""
    compared: tuple[str, ...]
    mismatch: Mismatch | None
    largest: Mapping[str, float]
    """The largest difference in each field of the readings that was compared, in that field's unit."""
    tolerances: Mapping[str, float]
    soc_difference: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The verdict on each engine against the first one."""

    baseline: str
    samples: int
    verdicts: tuple[Verdict, ...]

    @property
    def agree(self) -> bool:
        return all(verdict.mismatch is None for verdict in self.verdicts)


def compare(
    cell: Cell,
    samples: Samples,
    soc0: float | None = None,
    *,
    soc0_bound: float | None = None,
    engines: Sequence[str] | Mapping[str, str | EngineFactory] = ("c", "reference", "float"),
    gauge_only: bool = False,
    voltage_only: bool = False,
    charger: ArrayLike = Charger.UNKNOWN,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Hold each engine against the first: on every bit of state and output, or within tolerances for `float`."""
    named = dict(engines) if isinstance(engines, Mapping) else {name: name for name in engines}
    if len(named) < 2:
        raise InputError("A comparison needs two different engines. Name them as in c,reference.")
    check_belongs(cell, samples)
    # `float` has no bits to compare with, so it is never the baseline.
    baseline, *others = sorted(named, key=lambda name: named[name] == "float")
    opened = {name: open_engine(engine, cell, soc0, soc0_bound, gauge_only) for name, engine in named.items()}
    tolerances = {**FLOAT_TOLERANCES, "model_uv": round(FLOAT_TOLERANCES["model_uv"] * cell.limits.voltage_max_v / 4)}
    judges = [_Judge(name, samples.time_s, tolerances) for name in others]
    records, chargers = quantise(samples), chargers_for(samples, charger) if voltage_only else None
    for rows in batches(0, len(records), progress):
        expected = _fields(opened[baseline], records, chargers, rows)
        for judge in judges:
            judge.take(rows.start, expected, _fields(opened[judge.engine], records, chargers, rows))
    return Comparison(baseline, len(records), tuple(judge.verdict() for judge in judges))


def _fields(engine: Engine, records: Records, chargers: NDArray[np.int32] | None, rows: slice) -> dict[str, Records]:
    """Every value that the engine shows for each sample, by name: the state first, since causes lie there."""
    states = np.zeros(rows.stop - rows.start, STATE)
    readings = run_rows(engine, records, chargers, rows, states)
    fields = dict(leaves(states, "state")) if states["gauge"]["phase"].any() else {}
    return fields | dict(leaves(readings))


class _Judge:
    """Collects one engine's verdict, chunk by chunk."""

    def __init__(self, engine: str, time_s: Floats, tolerances: Mapping[str, float]) -> None:
        self.engine = engine
        self._time_s, self._tolerances = time_s, tolerances
        self._exact = True
        self._compared: list[str] = []
        self._mismatch: Mismatch | None = None
        self._largest: dict[str, float] = {}
        self._soc_difference = np.zeros(len(time_s))

    def take(self, first: int, expected: dict[str, Records], found: dict[str, Records]) -> None:
        self._exact = all(values.dtype.kind == "i" for values in found.values())
        self._compared = [key for key in found if key in expected and (self._exact or key in self._tolerances)]
        if not self._compared:
            raise InputError(f"{self.engine} shows nothing that the gauge alone gives. Compare with all modules.")
        for key in self._compared:
            rows = slice(first, first + len(found[key]))
            wrong = found[key] != expected[key]
            if key in (READING.names or ()):
                difference = found[key] - expected[key].astype(np.float64)
                if key == "soc_ppm":
                    self._soc_difference[rows] = difference / 1e6
                if not self._exact:
                    difference[self._time_s[rows] - self._time_s[0] < SETTLING_S] = 0
                    wrong = ~(np.abs(difference) <= self._tolerances[key])
                self._largest[key] = max(self._largest.get(key, 0.0), float(np.abs(difference).max()))
            at = int(wrong.argmax())
            if wrong[at] and (self._mismatch is None or first + at < self._mismatch.sample):
                time_s = float(self._time_s[first + at])
                self._mismatch = Mismatch(first + at, time_s, key, expected[key][at].item(), found[key][at].item())

    def verdict(self) -> Verdict:
        tolerances = {} if self._exact else self._tolerances
        compared = tuple(self._compared)
        return Verdict(
            self.engine, self._exact, compared, self._mismatch, self._largest, tolerances, self._soc_difference
        )
