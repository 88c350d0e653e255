"""Find any engine by its name."""

from __future__ import annotations

from functools import partial

from bms_core import InputError
from bms_core.gauge.records import EngineFactory
from bms_core.gauge.run import ENGINES

from .toolchain import TARGETS

SERIAL = "serial:"


def find_engine(name: str | EngineFactory, baud: int = 115_200) -> str | EngineFactory:
    """Return what `bms_core` takes as `engine`, also for an emulated target or for `serial:PORT`."""
    if callable(name) or name in ENGINES:
        return name
    if name in TARGETS:
        from .emulated import EmulatedEngine

        return partial(EmulatedEngine, name)
    if name.startswith(SERIAL):
        from .board import BoardEngine

        return partial(BoardEngine, name.removeprefix(SERIAL), baud)
    raise InputError(f"There is no engine {name!r}. Use one of {', '.join([*ENGINES, *TARGETS])}.")
