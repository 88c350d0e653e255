"""The footprint table of docs/firmware.md. --record also rewrites the budget that the tests hold the kernel to."""

import json
import sys
from dataclasses import asdict
from pathlib import Path

from bms_core import load_cell
from bms_host import measure_footprint

KEPT = ("compiler", "flash_bytes", "ram_bytes", "stack_bytes", "step_mean", "step_max")
BUDGETED = ("cortex-m0", "cortex-m0 --all-modules", "avr")


def footprints():
    cell = load_cell("panasonic_pf")  # The preset with the largest tables.
    return {
        target + " --all-modules" * whole: measure_footprint(cell, target, all_modules=whole)
        for whole in (False, True)
        for target in ("cortex-m0", "cortex-m4", "riscv32", "avr")
    }


if __name__ == "__main__":
    found = footprints()
    for name, f in found.items():
        figures = (f.flash_bytes, f.ram_bytes, f.stack_bytes, f.step_mean, f.step_max)
        print(f"| `{name}` |", *(f"{figure:,.0f} |" for figure in figures), f.compiler)
    if "--record" in sys.argv:
        budget = {name: {key: asdict(found[name])[key] for key in KEPT} for name in BUDGETED}
        (Path(__file__).parents[1] / "host/targets/budget.json").write_text(json.dumps(budget, indent=2) + "\n")
