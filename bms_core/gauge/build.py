"""The cffi build script: it compiles c_kernel/ as it stands into `bms_core._kernel`."""

from pathlib import Path

from cffi import FFI

_KERNEL = Path("c_kernel")
_LOOPS = {
    """void run_gauge(bms_battery *battery, const bms_cell *cell, size_t count, const bms_sample *samples,
                      const int32_t *chargers, bms_reading *readings, bms_battery *states)""": """
        if (chargers == NULL) bms_step(&battery->gauge, cell, &samples[k], &readings[k]);
        else bms_step_voltage(&battery->gauge, cell, &samples[k], chargers[k], &readings[k]);
        if (states != NULL) states[k] = *battery;""",
    """void run_battery(bms_battery *battery, const bms_cell *cell, size_t count, const bms_sample *samples,
                        const int32_t *chargers, bms_report *reports, bms_battery *states)""": """
        if (chargers == NULL) bms_battery_step(battery, cell, &samples[k], &reports[k]);
        else bms_battery_step_voltage(battery, cell, &samples[k], chargers[k], &reports[k]);
        if (states != NULL) states[k] = *battery;""",
    """void run_pack(const bms_report *reports, size_t count, size_t cells, bms_pack_reading *readings,
                     uint8_t *bleed)""": """
        bms_pack(&reports[k * cells], cells, &readings[k], &bleed[k * cells]);""",
}
# A function that the library exports could be replaced at load time, so the compiler would not inline it.
_BEFORE = """
#ifdef __GNUC__
#pragma GCC visibility push(hidden)
#define FLAT __attribute__((flatten))
#else
#define FLAT
#endif
"""
_AFTER = "#ifdef __GNUC__\n#pragma GCC visibility pop\n#endif\n"

ffi = FFI()
for _header in ("bms.h", "bms_battery.h"):
    ffi.cdef((_KERNEL / _header).read_text().split("/* API begin */")[1].split("/* API end */")[0])
ffi.cdef("".join(f"{head};" for head in _LOOPS))
# One translation unit lets the compiler inline across the kernel's modules.
ffi.set_source(
    "bms_core._kernel",
    _BEFORE
    + "".join(f'#include "{source.name}"\n' for source in sorted(_KERNEL.glob("*.c")))
    + "".join(f"FLAT {head} {{ for (size_t k = 0; k < count; k++) {{ {body} }} }}\n" for head, body in _LOOPS.items())
    + _AFTER,
    include_dirs=[str(_KERNEL)],
    depends=[str(path) for path in _KERNEL.glob("*.[ch]")],
)
