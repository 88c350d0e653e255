"""The cell's words and the lookups in them (docs/arithmetic.md, section 2)."""

import zlib

from ..cell.tables import (
    CHECKSUM,
    COLUMNS,
    KNOTS,
    OCV,
    OCV_BASE_UV,
    OCV_NOISE,
    OCV_SHIFT,
    OHM_SHIFT,
    R0,
    RC_RATE,
    SOC_COUNT,
    TABLES_VERSION,
    TEMPERATURE_COUNT,
    TRIPS,
    VERSION,
)
from .fixed import ONE, clamp, divide, mul, wide
from .signature import Place, State, Table, jit_inner

SOC_MIN = -53687091
SOC_MAX = 1127428915

# Where the entries of `TRIPS` that have names start.
MIN_UV, CHARGE_UA, DISCHARGE_UA, COLDEST_MDEGC = (TRIPS + 2 * k for k in (1, 2, 3, 7))

# The words of each cut-off.
CUTOFF_SOC, CUTOFF_RATE, CUTOFF_WORDS = range(3)


@jit_inner
def word(cell: Table, at: int) -> int:
    return int(cell[at])


@jit_inner
def field(cell: Table, at: int) -> int:
    """A signed header field of two words."""
    return word(cell, at) + (((word(cell, at + 1) ^ 2**15) - 2**15) << 16)


def crc_field(cell: Table, at: int) -> int:
    """A header field that holds a CRC, unsigned as zlib gives it."""
    return int(cell[at] + (cell[at + 1] << 16))


def check(cell: Table, words: int) -> int:
    """0 for a sound cell, -1 for another format, -2 for a damaged one. Not compiled, so that zlib gives the CRC."""
    if words < KNOTS or cell[VERSION] != TABLES_VERSION:
        return -1
    socs, temperatures = cell[SOC_COUNT], cell[TEMPERATURE_COUNT]
    if words != KNOTS + socs + temperatures + socs * temperatures * COLUMNS + temperatures * CUTOFF_WORDS:
        return -2
    if zlib.crc32(cell[SOC_COUNT:words].astype("<u2").tobytes()) != crc_field(cell, CHECKSUM):
        return -2
    return 0


@jit_inner
def locate(cell: Table, knots: int, count: int, position: int) -> Place:
    """Find a position on the axis whose `count` knots start at word `knots`."""
    position = clamp(position, word(cell, knots) << 15, word(cell, knots + count - 1) << 15)
    i = count - 2
    while word(cell, knots + i) << 15 > position:
        i -= 1
    left, right = word(cell, knots + i), word(cell, knots + i + 1)
    return i, divide(position - (left << 15), right - left)


@jit_inner
def locate_soc(cell: Table, soc: int) -> Place:
    return locate(cell, KNOTS, word(cell, SOC_COUNT), soc + 2**28)


@jit_inner
def locate_temperature(cell: Table, temperature_mdegc: int) -> Place:
    knots = KNOTS + word(cell, SOC_COUNT)
    return locate(cell, knots, word(cell, TEMPERATURE_COUNT), (temperature_mdegc + 2**17) << 12)


@jit_inner
def point(cell: Table, j: int, i: int, column: int) -> int:
    socs = word(cell, SOC_COUNT)
    return word(cell, KNOTS + socs + word(cell, TEMPERATURE_COUNT) + (j * socs + i) * COLUMNS + column)


@jit_inner
def cutoff(cell: Table, temperature: Place, column: int) -> int:
    """A word of the cut-offs between two temperature knots, times 2^15."""
    j, f = temperature
    socs, temperatures = word(cell, SOC_COUNT), word(cell, TEMPERATURE_COUNT)
    at = KNOTS + socs + temperatures + socs * temperatures * COLUMNS + j * CUTOFF_WORDS + column
    return word(cell, at) * (2**15 - f) + word(cell, at + CUTOFF_WORDS) * f


@jit_inner
def column_shift(cell: Table, column: int) -> int:
    if column in (OCV, OCV_NOISE):
        return word(cell, OCV_SHIFT)
    return 4 if column == RC_RATE else word(cell, OHM_SHIFT)


@jit_inner
def lookup(cell: Table, at: Place, temperature: Place, column: int) -> int:
    i, f = at
    j, g = temperature
    both = (f * g) >> 15
    total = (
        point(cell, j, i, column) * (2**15 - f - g + both)
        + point(cell, j, i + 1, column) * (f - both)
        + point(cell, j + 1, i, column) * (g - both)
        + point(cell, j + 1, i + 1, column) * both
    )
    return total >> (15 - column_shift(cell, column))


@jit_inner
def lookup_r0(state: State, cell: Table, at: Place, temperature: Place) -> int:
    """The listings' `lookup(R0)`, which includes the learned growth."""
    value = lookup(cell, at, temperature, R0)
    return min(value + mul(4 * value, state.growth), 2**23)


@jit_inner
def ocv(cell: Table, temperature: Place, soc: int) -> int:
    return field(cell, OCV_BASE_UV) + lookup(cell, locate_soc(cell, soc), temperature, OCV)


@jit_inner
def knot_soc(cell: Table, k: int) -> int:
    return (word(cell, KNOTS + k) << 15) - 2**28


@jit_inner
def soc_at(cell: Table, temperature: Place, voltage: int) -> int:
    """Invert `ocv`, but never answer above full."""
    for k in range(word(cell, SOC_COUNT)):
        at = knot_soc(cell, k)
        v = ocv(cell, temperature, at)
        if v >= voltage:
            if k == 0:
                return SOC_MIN
            at_before = knot_soc(cell, k - 1)
            v_before = ocv(cell, temperature, at_before)
            soc = at_before + divide(wide(voltage - v_before, at - at_before), v - v_before)
            return clamp(soc, SOC_MIN, ONE)
    return ONE
