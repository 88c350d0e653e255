"""The cffi build script: it compiles c_kernel/ as it stands into `bms_core._kernel`."""

from pathlib import Path

from cffi import FFI

_KERNEL = Path("c_kernel")
_RUN = """
void run(bms_gauge *gauge, const bms_cell *cell, size_t count, const bms_sample *samples, bms_reading *readings,
         bms_gauge *states)"""
_RUN_BODY = """ {
    for (size_t k = 0; k < count; k++) {
        bms_step(gauge, cell, &samples[k], &readings[k]);
        if (states != NULL) states[k] = *gauge;
    }
}"""

_api = (_KERNEL / "bms.h").read_text().split("/* API begin */")[1].split("/* API end */")[0]
_sources = sorted(_KERNEL.glob("*.c"))

ffi = FFI()
ffi.cdef(_api + _RUN + ";")
# One translation unit lets the compiler inline across the kernel's modules.
ffi.set_source(
    "bms_core._kernel",
    "".join(f'#include "{source.name}"\n' for source in _sources) + _RUN + _RUN_BODY,
    include_dirs=[str(_KERNEL)],
    depends=[str(path) for path in _KERNEL.glob("*.[ch]")],
)
