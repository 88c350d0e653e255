"""A series string in words, for whoever builds or repairs the pack."""

from __future__ import annotations

import numpy as np

from bms_core import StringTrace


def describe_string(string: StringTrace) -> list[tuple[str, str]]:
    """Each cell at the end of the log, the weakest, and what balancing would gain."""
    ends = [trace[-1] for trace in string.cells]
    socs, bounds = np.array([(end.soc, end.soc_bound) for end in ends]).T
    capacities_ah = np.array([end.battery.capacity_ah for end in ends if end.battery])
    lines = [("String", f"{len(ends)} cells end at {100 * socs.min():.1f} to {100 * socs.max():.1f} %")]
    for k, end in enumerate(ends):
        if battery := end.battery:
            state = f"SOC {100 * end.soc:5.1f} % +/- {100 * end.soc_bound:4.1f}"
            health = f"capacity {battery.capacity_ah:.4g} Ah, resistance {100 * battery.resistance:3.0f} %"
            lines.append((f"  Cell {k + 1}", f"{state}, {health}{', bleed' if string.bleed[-1, k] else ''}"))

    bled = ", ".join(str(k + 1) for k in np.flatnonzero(string.bleed[-1])) or "none"
    smallest = f"; cell {capacities_ah.argmin() + 1} has the least capacity" * bool(np.ptp(capacities_ah))
    lines.append(("Weakest", f"cell {string.weakest[-1] + 1} empties first{smallest}; cells to bleed: {bled}"))

    # Perfectly balanced, a string holds as much as its smallest cell.
    left_ah = capacities_ah * np.clip(socs, 0, 1)
    emptiest, fullest, best_ah = left_ah.argmin(), (capacities_ah - left_ah).argmin(), capacities_ah.min()
    gain_ah = max(best_ah - left_ah[emptiest] - (capacities_ah - left_ah)[fullest], 0.0)
    gain = f"would gain {gain_ah:.3g} Ah ({gain_ah / best_ah:.1%}), from {best_ah - gain_ah:.4g} to {best_ah:.4g} Ah"
    unsure = 0 < gain_ah < best_ah * (bounds[emptiest] + bounds[fullest])
    return [
        *lines,
        ("Balancing", gain + ", which is within the gauges' doubt" * bool(unsure)),
        ("Pack", "below are its usable SOC and charge, and the worst cell's bound and health"),
    ]
