"""The values of the state's `phase` and `flags` (docs/arithmetic.md, section 3)."""

from ..gauge.records import Flag

# The values of `phase`.
EMPTY, READY, GUESSED, RUNNING = range(4)

# numba has no arithmetic on `IntFlag`.
SATURATED = int(Flag.SATURATED)
FULL = int(Flag.FULL)
REOPENED = int(Flag.REOPENED)
SOC_LIMIT = int(Flag.SOC_LIMIT)
NO_CELL = int(Flag.NO_CELL)
NO_VOLTAGE = int(Flag.NO_VOLTAGE)
STARTED = 256
"""Only in the state's flags, from the start until the first window closes."""
