"""The cell's words and the lookups in them (docs/arithmetic.md, section 2)."""

import zlib

from ..cell.tables import (
    CHECKSUM,
    COLUMNS,
    CUTOFF_UV,
    FIRST_HEADER,
    FULL_SOC,
    OCV,
    OCV_BASE_UV,
    OCV_NOISE,
    OCV_SHIFT,
    OHM_SHIFT,
    R0,
    R1,
    RC_RATE,
    REPLACED,
    REPLACED_COUNT,
    REPLACED_WORDS,
    SOC_COUNT,
    TEMPERATURE_COUNT,
    TRIPS,
    VERSION,
)
from ..gauge.records import Status
from .fixed import ONE, SOC_MIN, clamp, fraction, toward, within
from .signature import Place, Table, jit_inner

# Where the entries of `TRIPS` start.
OVER_UV, UNDER_UV, CHARGE_UA, DISCHARGE_UA, CHARGE_HOT, CHARGE_COLD, DISCHARGE_HOT, COLDEST = range(
    TRIPS, TRIPS + 16, 2
)

# The words of each cut-off.
CUTOFF_SOC, CUTOFF_RATE, CUTOFF_WORDS = range(3)

MOST_MDEGC = 128_000
SEGMENT = 2**15
"""The whole of a segment, as a Q15 share. It is also the positions in one step of a knot."""
SOC_ORIGIN = ONE // 4
"""The position of an SOC of 0."""
_MDEGC_ORIGIN = 2**17
_RC_RATE_SHIFT = 4


@jit_inner
def word(cell: Table, at: int) -> int:
    return int(cell[at])


@jit_inner
def field(cell: Table, at: int) -> int:
    """A signed header field of two words."""
    return word(cell, at) + (((word(cell, at + 1) ^ 2**15) - 2**15) << 16)


@jit_inner
def later_field(cell: Table, at: int, in_version_1: int) -> int:
    """A header field that only version 2 has."""
    return in_version_1 if word(cell, VERSION) == 1 else field(cell, at)


@jit_inner
def full_soc(cell: Table) -> int:
    return later_field(cell, FULL_SOC, ONE)


@jit_inner
def cutoff_uv(cell: Table) -> int:
    return later_field(cell, CUTOFF_UV, field(cell, UNDER_UV))


@jit_inner
def header_words(cell: Table) -> int:
    """Where the SOC knots start."""
    return FIRST_HEADER if word(cell, VERSION) == 1 else REPLACED + REPLACED_WORDS * word(cell, REPLACED_COUNT)


@jit_inner
def point_at(cell: Table, j: int, i: int) -> int:
    """Where `point[j][i]` starts. The cut-offs stand where one more temperature's points would."""
    socs = word(cell, SOC_COUNT)
    return header_words(cell) + socs + word(cell, TEMPERATURE_COUNT) + (j * socs + i) * COLUMNS


def crc_field(cell: Table, at: int) -> int:
    """A header field that holds a CRC, unsigned as zlib gives it."""
    return field(cell, at) % 2**32


def check(cell: Table, words: int) -> Status:
    """Not compiled, so that zlib gives the CRC."""
    if words < REPLACED or word(cell, VERSION) not in (1, 2):
        return Status.VERSION
    temperatures = word(cell, TEMPERATURE_COUNT)
    if words != point_at(cell, temperatures, 0) + temperatures * CUTOFF_WORDS:
        return Status.CORRUPT
    if zlib.crc32(cell[SOC_COUNT:words].astype("<u2").tobytes()) != crc_field(cell, CHECKSUM):
        return Status.CORRUPT
    return Status.OK


@jit_inner
def locate(cell: Table, knots: int, count: int, position: int) -> Place:
    """Find a position on the axis whose `count` knots start at word `knots`."""
    i, beyond = 0, count - 1
    while beyond - i > 1:
        middle = (i + beyond) // 2
        if word(cell, knots + middle) * SEGMENT <= position:
            i = middle
        else:
            beyond = middle
    left = word(cell, knots + i)
    width = word(cell, knots + i + 1) - left
    return i, clamp(position - left * SEGMENT, 0, width * SEGMENT) // width


@jit_inner
def locate_temperature(cell: Table, mdegc: int) -> Place:
    position = (within(mdegc, MOST_MDEGC) + _MDEGC_ORIGIN) << 12
    return locate(cell, header_words(cell) + word(cell, SOC_COUNT), word(cell, TEMPERATURE_COUNT), position)


@jit_inner
def lookup(cell: Table, temperature: Place, column: int, soc: int) -> int:
    i, f = locate(cell, header_words(cell), word(cell, SOC_COUNT), soc + SOC_ORIGIN)
    j, g = temperature
    colder, warmer = point_at(cell, j, i) + column, point_at(cell, j + 1, i) + column
    both = (f * g) >> 15
    total = (
        word(cell, colder) * (SEGMENT - f - g + both)
        + word(cell, colder + COLUMNS) * (f - both)
        + word(cell, warmer) * (g - both)
        + word(cell, warmer + COLUMNS) * both
    )
    if column == RC_RATE:
        return total >> (15 - _RC_RATE_SHIFT)
    return total >> (15 - word(cell, OCV_SHIFT if column in (OCV, OCV_NOISE) else OHM_SHIFT))


@jit_inner
def ocv(cell: Table, temperature: Place, soc: int) -> int:
    return field(cell, OCV_BASE_UV) + lookup(cell, temperature, OCV, soc)


@jit_inner
def steady_ohm(cell: Table, temperature: Place, soc: int) -> int:
    """The listings' `r0(soc) + r1(soc)`."""
    return lookup(cell, temperature, R0, soc) + lookup(cell, temperature, R1, soc)


@jit_inner
def cutoff(cell: Table, temperature: Place, column: int) -> int:
    """A word of the cut-offs between two temperature knots, times 2^15."""
    j, f = temperature
    at = point_at(cell, word(cell, TEMPERATURE_COUNT), 0) + j * CUTOFF_WORDS + column
    return word(cell, at) * (SEGMENT - f) + word(cell, at + CUTOFF_WORDS) * f


@jit_inner
def knot_uv(cell: Table, temperature: Place, k: int) -> int:
    """The OCV at one SOC knot."""
    j, g = temperature
    total = word(cell, point_at(cell, j, k) + OCV) * (SEGMENT - g) + word(cell, point_at(cell, j + 1, k) + OCV) * g
    return field(cell, OCV_BASE_UV) + (total >> (15 - word(cell, OCV_SHIFT)))


@jit_inner
def soc_at(cell: Table, temperature: Place, voltage: int) -> int:
    """Invert `ocv`, but never answer above full."""
    low, high = 0, word(cell, SOC_COUNT) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knot_uv(cell, temperature, middle) < voltage:
            low = middle
        else:
            high = middle
    knots, low_uv = header_words(cell), knot_uv(cell, temperature, low)
    along = fraction(voltage - low_uv, knot_uv(cell, temperature, high) - low_uv)
    position = toward(word(cell, knots + low) * SEGMENT, word(cell, knots + high) * SEGMENT, along)
    return clamp(position - SOC_ORIGIN, SOC_MIN, ONE)
