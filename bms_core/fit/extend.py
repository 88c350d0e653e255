"""Carry fitted tables beyond the temperatures that were measured, and widen their noise to match."""

from __future__ import annotations

import numpy as np

from ..cell.usual import ACTIVATION_K, colder_by
from ..samples import Floats

_REACH_DEGC = 25.0
_LIMITS_DEGC = (-50.0, 85.0)
_OCV_DOUBT_PER_DEGC = 1e-4
_MOST_DROP_V = 8.0
"""The kernel holds no resistance that drops much more than this at 1C."""


def extend_temperatures(degc: Floats, tables: dict[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
    """Add a colder and a warmer row. Resistances follow Arrhenius' law, and all of that change counts as doubt."""
    for end, inner, outward in ((0, 1, -1.0), (-1, -2, 1.0)):
        new_degc = float(np.clip(degc[end] + outward * _REACH_DEGC, *_LIMITS_DEGC))
        if (new_degc - degc[end]) * outward < 5:
            continue
        total = tables["r0"] + tables["r1"]
        activation_k = ACTIVATION_K
        if len(degc) > 1 and np.median(total[[end, inner]], axis=1).min() > 0:
            growth = np.log(np.median(total[end]) / np.median(total[inner]))
            activation_k = ACTIVATION_K * float(np.clip(growth / np.log(colder_by(degc[end], degc[inner])), 0, 1.5))
        factor = float(colder_by(new_degc, degc[end], activation_k))
        factor = min(factor, max(_MOST_DROP_V / (total[end].max() + 1e-9), 1))
        row = {key: table[end] for key, table in tables.items()}
        doubt = abs(factor - 1) * total[end]
        row.update(
            r0=factor * row["r0"],
            r1=factor * row["r1"],
            slow=row["slow"] + doubt,
            fast=row["fast"] + doubt / 2,
            ocv_noise=row["ocv_noise"] + _OCV_DOUBT_PER_DEGC * abs(new_degc - degc[end]) * row["ocv"],
        )
        at = 0 if end == 0 else len(degc)
        tables = {key: np.insert(table, at, row[key], axis=0) for key, table in tables.items()}
        degc = np.insert(degc, at, new_degc)
    return degc, tables
