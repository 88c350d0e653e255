"""A cell file in words."""

import numpy as np

from bms_core import Cell
from bms_core.cell.model import corners, lookup


def describe_cell(cell: Cell) -> list[tuple[str, str]]:
    """What a cell file holds, with its model at 25 degC."""
    model, limits, soc = cell.model, cell.limits, np.array([0.1, 0.5, 0.9])
    at = corners(np.array(model.soc_pct) / 100, np.array(model.temperature_degc), soc, np.full(3, 25.0))
    lines = [("Cell", cell.name), ("Source", cell.source or "not given")]
    lines.append(("Capacity", f"{cell.capacity_ah:g} Ah, coulombic efficiency {100 * cell.coulombic_efficiency:g} %"))
    if cell.coverage:
        lines.append(
            (
                "Measured",
                "{:g} to {:g} % SOC, {:g} to {:g} degC".format(*cell.coverage.soc_pct, *cell.coverage.temperature_degc),
            )
        )
    lines.append(("At 25 degC", "".join(f"{100 * share:7.0f} %" for share in soc)))
    for label, table, scale in (
        ("OCV, V", model.ocv_v, 1),
        ("R0, mOhm", model.r0_ohm, 1e3),
        ("R1, mOhm", model.r1_ohm, 1e3),
        ("Tau, s", model.tau_s, 1),
    ):
        lines.append((f"  {label}", "".join(f"{scale * value:9.4g}" for value in lookup(table, at))))
    lines.append(("Charge ends", f"at {limits.voltage_max_v:g} V and {limits.taper_current_a:g} A"))
    delays = (
        (cell.protection.voltage_delay_s,) * 2
        + (cell.protection.current_delay_s,) * 2
        + (cell.protection.temperature_delay_s,) * 4
    )
    for (name, (trip, release)), unit, delay in zip(
        cell.thresholds().items(), [*"VVAA", *["degC"] * 4], delays, strict=True
    ):
        lines.append(
            (name.capitalize(), f"trips beyond {trip:.5g} {unit} after {delay:g} s, releases at {release:.5g}")
        )
    return lines + [("Inferred, not given", ", ".join(limits.inferred))] * bool(limits.inferred)
