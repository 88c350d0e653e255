"""The `float` engine: the gauge of docs/arithmetic.md in float64, with true exp and sqrt and no rounding.

It reads the same tables as the kernel. Voltages are in volts, currents are C-rates and times are in seconds.
"""

from .engine import FloatEngine

__all__ = ["FloatEngine"]
