"""The `reference` engine: docs/arithmetic.md and docs/modules.md in numba.

It is written without sight of the C kernel, so that it can check it.

numba computes in 64 bits and narrows a value only when it goes into a record. So a 32-bit overflow in the kernel
shows as a difference from this engine.
"""

from .engine import ReferenceEngine

__all__ = ["ReferenceEngine"]
