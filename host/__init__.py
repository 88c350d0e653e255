"""The outside world of bms-core: log files, the bench, emulated targets and reports. docs/python.md is the guide."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .bench.monitor import monitor
    from .bench.outcome import Outcome, Stop
    from .bench.run import run_bench
    from .errors import LinkError
    from .logs import Log, LogOptions, read_log
    from .logs.write import write_log

__all__ = ["LinkError", "Log", "LogOptions", "Outcome", "Stop", "monitor", "read_log", "run_bench", "write_log"]

# Each name loads on first use, so that `bms --help` need not wait for numpy.
_HOMES = {
    ".bench.monitor": ("monitor",),
    ".bench.outcome": ("Outcome", "Stop"),
    ".bench.run": ("run_bench",),
    ".errors": ("LinkError",),
    ".logs": ("Log", "LogOptions", "read_log"),
    ".logs.write": ("write_log",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
