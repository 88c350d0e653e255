"""One line of text, such as a sketch prints, as SI values."""

import re
from dataclasses import dataclass

_SCALES = {"ms": 1e-3, "ma": 1e-3, "mv": 1e-3}


@dataclass(frozen=True)
class LineFormat:
    """The meaning of each field of a line."""

    names: tuple[str, ...]

    @property
    def quantities(self) -> tuple[str, ...]:
        return tuple(name.partition("_")[0] for name in self.names if name != "-")

    def parse(self, line: str) -> dict[str, float] | None:
        """SI values by quantity, or None if this is not a line of data."""
        try:
            return {
                name.partition("_")[0]: float(field) * _SCALES.get(name.partition("_")[2], 1.0)
                for name, field in zip(self.names, re.split(r"[,;\s]+", line.strip()), strict=True)
                if name != "-"
            }
        except ValueError:
            return None


def parse_columns(spec: str) -> LineFormat:
    """The positional form of `--columns`."""
    return LineFormat(tuple(spec.split(",")))
