"""Where a saved record keeps each field (docs/modules.md, section 7), in the words of the specification's tables."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

from .signature import Record


@dataclass(frozen=True)
class Field:
    """One number of an `unpacked` battery."""

    path: tuple[str, ...]
    index: int | None
    """Its place in an array, if it is in one."""
    number: int
    """What the table gives after its name: its bits in version 2, and its first byte in version 1."""
    shift: int

    def get(self, state: Record) -> int:
        value = reduce(getattr, self.path, state)
        return int(value if self.index is None else value[self.index])

    def set(self, state: Record, value: int) -> None:
        owner = reduce(getattr, self.path[:-1], state)
        if self.index is None:
            setattr(owner, self.path[-1], value)
        else:
            getattr(owner, self.path[-1])[self.index] = value


def _fields(part: str, row: str) -> Iterator[Field]:
    """Read entries of the form `name[count] number (shift)`, whose count and shift may be left out."""
    for name, count, number, shift in re.findall(r"([\w.]+)(?:\[(\d+)\])? (\d+)(?: \((-?\d+)\))?", row):
        for index in range(int(count)) if count else (None,):
            yield Field((part, *name.split(".")), index, int(number), int(shift or 0))


FIELDS = (
    *_fields("saver", "sequence 32"),
    *_fields("gauge", "phase 8"),
    *_fields("saver", "soc_ppm 22, wear 27, since_ms 21"),
    *_fields(
        "gauge",
        "charge_nc 64, window_nc 42, window_uv_ms 38, miss_uv_ms 39, drop_uv_ms 39, root[28] 32, voltage_bias 29, "
        "hysteresis_gain 26, offset 28, wear 27, resistance 32, slow_error 30, soc 32, lag 32, load 32, "
        "hysteresis 32, hysteresis_doubt 32, slack 24, source_uv 30, r0_uv 26, interval_ms 15, measured_ms 15, "
        "moved 32, travel 32, innovation_uv 26, scatter_uv 27, misfit_uv 26, wear_reserve 26, wear_mean 27, "
        "journey 32, lasting 30, distrust 30, sigma 30, step_resistance 32, implied_ua 32, start_ppm 22, "
        "window_ms 11, taper_ms 16, age_ms 18, flags 10",
    ),
    *_fields(
        "sensors",
        "last_uv 29, last_ua 32, good_ua 32, good_mdegc 18, still_ms 14, still_steps 3, still_soc 32, "
        "still_ppm 32, swings 4, phase 2",
    ),
    *_fields("protection", "waited_ms[11] 25, faults 18, trips[2] 9, closed_ms[2] 20"),
    *_fields(
        "health",
        "drawn_ppm 42, counted_ppm 32, lost 26, growth 31, steps 9, last_rate 31, last_uv 29, last_model_uv 29",
    ),
    *_fields(
        "display",
        "window_rate_ms 41, usage.fast 31, usage.slow 31, usage.sustained 31, usage.age_ms 23, "
        "usage.contrary_ms 19, usage.drawn 31, usage.elapsed_s 29, usage.spare_ms 11, usage.burst 32, "
        "usage.lull_s 29, usage.usual_burst 32, usage.usual_lull_s 29, usage.cycle_rate 31, window_ms 11, "
        "tick_ms 15, low_ms 16, empty 32, full 32, constant_voltage 32, smooth 32, pressure 32, shown 32, "
        "to_empty_s 31, to_full_s 32, charge_ua 32, discharge_ua 32",
    ),
    *_fields("gauge", "unreached 25"),
)
"""The fields of version 2, which follow each other with no gaps."""

VERSION_1_FIELDS = (
    *_fields("saver", "sequence 16, soc_ppm 20, since_ms 28"),
    *_fields(
        "gauge",
        "soc 152, lag 156, sigma 168, load 172 (5), hysteresis 176 (-6), hysteresis_doubt 180 (-6), "
        "source_uv 188, r0_uv 192, start_ppm 196, phase 212, wear 224 (4), resistance 228 (4)",
    ),
    *_fields("protection", "faults 316"),
    *_fields("health", "growth 384 (4)"),
    *_fields(
        "display",
        "tick_ms 420, usage.fast 424, usage.slow 428, usage.sustained 432, usage.age_ms 436, empty 448, "
        "constant_voltage 452, smooth 456, shown 460, to_empty_s 464, to_full_s 468, charge_ua 472, "
        "discharge_ua 476",
    ),
)
"""The 32-bit fields that are taken from a record of version 1."""

VERSION_1_SUMS = (*_fields("gauge", "charge_nc 112"), *_fields("health", "drawn_ppm 320"))
"""Likewise, those of 64 bits."""
