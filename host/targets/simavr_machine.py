"""An AVR processor, in simavr."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from bms_core import InputError

from ..errors import LinkError
from .machine import MOST_STEPS, STACK_BYTES, Argument, Image
from .toolchain import AVR_MCU, NEED_AVR, build, host_compiler

_DECLARATIONS = """
void *machine_open(const char *mcu);
void machine_close(void *avr);
uint8_t *machine_flash(void *avr);
uint8_t *machine_data(void *avr);
uint32_t machine_pc(const void *avr);
int64_t machine_call(void *avr, uint32_t function, uint32_t back, uint16_t floor, uint16_t top, uint64_t most);
"""
_DATA_SPACE = 0x80_0000
"""Where the linker puts the RAM's addresses."""
_STACK, _RAM_END = 0x400, 0x4100
_READABLE_FLASH, _RETURN = 0x1_0000, 0x1_FFF0
_MOST_CYCLES = 10 * MOST_STEPS


@cache
def _library() -> tuple[Any, Any]:
    try:
        built = build(host_compiler(("-O2", "-shared", "-fPIC"), ("-lsimavr",)), [Path(__file__).with_suffix(".c")])
    except LinkError:
        raise InputError(f"The avr engine needs simavr's library. {NEED_AVR}") from None
    ffi = FFI()
    ffi.cdef(_DECLARATIONS)
    return ffi, ffi.dlopen(str(built))


class SimavrMachine:
    """It always counts cycles."""

    ram, ram_bytes, cost_unit = _STACK + STACK_BYTES, _RAM_END - _STACK - STACK_BYTES, "cycles"

    def __init__(self, target: str, image: Image, tables: bytes) -> None:
        ffi, self._lib = _library()
        self._image, self._avr = image, ffi.gc(self._lib.machine_open(AVR_MCU.encode()), self._lib.machine_close)
        flash = ffi.buffer(self._lib.machine_flash(self._avr), _READABLE_FLASH)
        self._data = ffi.buffer(self._lib.machine_data(self._avr), _RAM_END)
        self.tables = max(at + len(data) for at, data in image.segments if at < _DATA_SPACE)
        if self.tables + len(tables) > _READABLE_FLASH:
            raise InputError(
                f"This cell's tables take {len(tables):,} bytes, too many for the {target} engine. Use fewer points."
            )
        for at, data in (*image.segments, (self.tables, tables)):
            (flash if at < _DATA_SPACE else self._data)[at % _DATA_SPACE : at % _DATA_SPACE + len(data)] = data
        self.cost = 0

    def count(self) -> None:
        pass

    def write(self, address: int, data: bytes) -> None:
        self._data[address : address + len(data)] = data

    def read(self, address: int, size: int) -> bytes:
        return bytes(self._data[address : address + size])

    def call(self, function: str, *arguments: Argument) -> int:
        register = 26  # Arguments fill the registers from r25 down.
        for argument in arguments:
            data = argument.to_bytes(2, "little") if isinstance(argument, int) else argument.tobytes()
            register -= len(data)
            self.write(register, data)
        # The stack pointer is set a byte at a time, so for a moment it may seem 256 bytes lower than it is.
        entry = self._image.symbols[function]
        self.cost = self._lib.machine_call(self._avr, entry, _RETURN, _STACK - 256, self.ram, _MOST_CYCLES)
        if self.cost < 0:
            at, trouble = (
                self._lib.machine_pc(self._avr),
                "faulted" if self.cost == -1 else f"hung for {_MOST_CYCLES:,} cycles",
            )
            raise LinkError(f"avr: {function} {trouble}, at {at:#x} in {self._image.function_at(at)}.")
        return int(np.frombuffer(self.read(24, 1), np.int8)[0])
