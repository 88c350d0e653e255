"""Carry fitted tables beyond the temperatures that were measured, and widen their noise to match."""

from __future__ import annotations

import numpy as np

from ..samples import Floats

_REACH_DEGC = 25.0
_LIMITS_DEGC = (-50.0, 85.0)
_USUAL_ACTIVATION_K = 2500.0
"""Activation energy over the gas constant for a lithium-ion cell's total resistance, about 21 kJ/mol."""
_OCV_DOUBT_PER_DEGC = 1e-4
_KELVIN = 273.15


def extend_temperatures(degc: Floats, tables: dict[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
    """Add a colder and a warmer row. Resistances follow Arrhenius' law, and all of that change counts as doubt."""
    for end, inner, outward in ((0, 1, -1.0), (-1, -2, 1.0)):
        new_degc = float(np.clip(degc[end] + outward * _REACH_DEGC, *_LIMITS_DEGC))
        if (new_degc - degc[end]) * outward < 5:
            continue
        total = tables["r0"] + tables["r1"]
        activation_k = _USUAL_ACTIVATION_K
        if len(degc) > 1 and np.median(total[[end, inner]], axis=1).min() > 0:
            growth = np.log(np.median(total[end]) / np.median(total[inner]))
            activation_k = float(np.clip(growth / _coldness(degc[end], degc[inner]), 0, 1.5 * _USUAL_ACTIVATION_K))
        factor = np.exp(activation_k * _coldness(new_degc, degc[end]))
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


def _coldness(degc: float, than_degc: float) -> float:
    return 1 / (degc + _KELVIN) - 1 / (than_degc + _KELVIN)
