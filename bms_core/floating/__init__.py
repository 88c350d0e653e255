"""The `float` engine: the equations of docs/arithmetic.md in float64, with the plain covariance and no rounding.

It reads the same tables as the kernel. Voltages are in volts, and rates are in capacities per hour.
"""

from .engine import FloatEngine

__all__ = ["FloatEngine"]
