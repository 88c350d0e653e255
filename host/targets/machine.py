"""What an emulated processor offers, and the program that it holds."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

Argument = int | np.int32 | np.int64
"""A plain `int` is a pointer or a size, and has the machine's own width."""

MOST_STEPS = 20_000_000
"""A call that takes more instructions than this has hung. The longest sleep takes a third of it."""
STACK_BYTES = 1024
PAINT = 0xA5


@dataclass(frozen=True)
class Image:
    """A linked program. Each segment has the address at which it runs."""

    segments: tuple[tuple[int, bytes], ...]
    symbols: dict[str, int]

    @property
    def flash_bytes(self) -> int:
        return sum(len(data) for _, data in self.segments)

    def function_at(self, address: int) -> str:
        """The function that an address lies in."""
        return max(((at & ~1, name) for name, at in self.symbols.items() if at & ~1 <= address), default=(0, "?"))[1]


def read_image(path: Path) -> Image:
    from elftools.elf.constants import SH_FLAGS
    from elftools.elf.elffile import ELFFile

    with path.open("rb") as file:
        elf = ELFFile(file)
        # The tables for unwinding C++ exceptions are no part of a C firmware.
        kept = [
            s for s in elf.iter_sections() if s["sh_flags"] & SH_FLAGS.SHF_ALLOC and s["sh_type"] != "SHT_ARM_EXIDX"
        ]
        symbols = {
            symbol.name: symbol["st_value"]
            for symbol in elf.get_section_by_name(".symtab").iter_symbols()
            if symbol["st_info"]["type"] == "STT_FUNC"
        }
        return Image(tuple((section["sh_addr"], section.data()) for section in kept if section["sh_size"]), symbols)


class Machine(Protocol):
    """A processor with the kernel and a cell's tables in its flash. The stack lies just below `ram`."""

    tables: int
    ram: int
    ram_bytes: int
    cost: int
    """Of the last call, in `cost_unit`, once `count` has been called."""
    cost_unit: str

    def count(self) -> None: ...

    def write(self, address: int, data: bytes) -> None: ...

    def read(self, address: int, size: int) -> bytes: ...

    def call(self, function: str, *arguments: Argument) -> int:
        """Run a function to its return, and give its result's low byte, signed. A fault or a hang raises LinkError."""
        ...
