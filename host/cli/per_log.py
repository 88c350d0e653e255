"""Options of `bms fit` that may differ from log to log."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path


def values_for(
    option: str, texts: Sequence[str] | None, logs: Sequence[Path], low: float, high: float
) -> list[float | None]:
    """One number or None for each log, from `VALUE` for all, `A,B,...` for each in turn, or `LOG=VALUE` for one."""
    from bms_core import InputError

    def number(text: str) -> float:
        try:
            if low <= (value := float(text)) <= high:
                return value
        except ValueError:
            pass
        raise InputError(f"{option} {text}: give a number from {low:g} to {high:g}, or LOG=NUMBER for one log.")

    plain = [number(part) for text in texts or () if "=" not in text for part in text.split(",")]
    if len(plain) not in (0, 1, len(logs)):
        raise InputError(f"{option} has {len(plain)} values for {len(logs)} logs. Give one for all, or one for each.")
    values: list[float | None] = list(plain) if plain[1:] else [plain[0] if plain else None] * len(logs)
    for name, _, value in (text.rpartition("=") for text in texts or () if "=" in text):
        values[index_of(option, name, logs)] = number(value)
    return values


def index_of(option: str, name: str, logs: Sequence[Path]) -> int:
    """The log that a path means, or a file's name with or without its ending."""
    from bms_core import InputError

    by_path = [k for k, log in enumerate(logs) if log.resolve() == Path(name).resolve()]
    found = by_path or [k for k, log in enumerate(logs) if name in (log.name, log.stem)]
    if len(found) != 1:
        problem = "is the name of several logs. Give its path" if found else "is none of the logs. Name one of them"
        raise InputError(f"{option}: {name} {problem}.")
    return found[0]
