"""The types that the reference's functions share, and a way to compile a function for those types only."""

import inspect
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from ..gauge.records import STATE
from ..jit import Function, jit

Table: TypeAlias = NDArray[np.int64]
"""The cell's words, widened because numba keeps sums of unsigned values unsigned."""

Place: TypeAlias = tuple[int, int]
"""A segment of an axis, and the Q15 fraction of the way along it."""

State: TypeAlias = Any
"""One `STATE` record. numba passes it by reference and shows its fields as attributes."""

_EXAMPLES: dict[object, object] = {
    int: 2**62,
    Table: np.zeros(1, np.int64),
    Place: (2**62, 2**62),
    State: np.zeros(1, STATE)[0],
}


def jit_once(function: Function) -> Function:
    """`jit` now, with every `int` as 64 bits. numba would otherwise compile a copy for each constant argument."""
    compiled: Any = jit(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        parameters = inspect.signature(function).parameters.values()
        compiled.compile(tuple(compiled.typeof_pyval(_EXAMPLES[parameter.annotation]) for parameter in parameters))
        compiled.disable_compile()
    return cast(Function, compiled)
