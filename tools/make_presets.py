"""Write the preset cell files. Usage: python tools/make_presets.py DATA, where DATA holds cells/NAME/fit/*.csv."""

import sys
from pathlib import Path

import numpy as np

from bms_core import Cell, fit_cell, save_cell
from bms_host import read_log

PRESETS = Path(__file__).resolve().parents[1] / "bms_core/cell/presets"

# Capacity in Ah, the data's credit, and the voltages between which its makers cycled the cell.
MEASURED = {
    "samsung_20r": (
        2.0,
        "Samsung INR18650-20R (NMC). Fitted to DST cycles at 0, 25 and 45 degC, measured by CALCE, University of "
        "Maryland (Zheng et al., Applied Energy 183, 2016). The resistances include their cell holder.",
        (2.5, 4.2),
    ),
    "a123_lfp": (
        1.06,
        "A123 18650 (LFP). Fitted to a slow cycle and to US06 cycles at 0, 25 and 50 degC, measured by CALCE, "
        "University of Maryland (Xing et al., Applied Energy 113, 2014). The resistances include their cell holder.",
        (2.0, 3.6),
    ),
    "panasonic_pf": (
        2.9,
        "Panasonic NCR18650PF (NCA). Fitted to a C/20 cycle, HPPC pulses and mixed drive cycles from -20 to 25 degC, "
        "measured by P. Kollmeyer, University of Wisconsin-Madison (doi:10.17632/wykht8y7tg.1).",
        (2.5, 4.2),
    ),
}

# The identity of each preset in each release, so that records which were saved with those still load.
RELEASED = {"samsung_20r": [3052299539], "a123_lfp": [205529045], "panasonic_pf": [2746652708]}

# Fotouhi, Propp and Auger, table II: polynomials of the SOC in percent, highest power first.
NIMH_OCV_V = (4.5664e-13, -1.4617e-10, 2.05e-8, -1.6446e-6, 8.2627e-5, -2.7297e-3, 6.3203e-2, 6.8305)
NIMH_R0_OHM = (9.486e-9, -2.146e-6, 1.751e-4, -6.103e-3, 0.1407)
NIMH_RP_OHM = (1.466e-8, -3.016e-6, 2.17e-4, -6.504e-3, 9.101e-2)
NIMH_CP_F = (-6.954e-5, 1.357e-2, -0.971, 33.501, 92.375)


def nimh() -> Cell:
    soc = np.concatenate([np.arange(0, 20, 2), np.arange(20, 80, 5), np.arange(80, 101, 2)]).astype(float)

    def row(values: np.typing.ArrayLike) -> list[list[float]]:
        return [np.round(np.broadcast_to(values, soc.shape), 5).tolist()]

    ocv_v, r0, rp, cp = (np.polyval(terms, soc) for terms in (NIMH_OCV_V, NIMH_R0_OHM, NIMH_RP_OHM, NIMH_CP_F))
    guesses = {
        "discharge_current_a": 7.2,
        "charge_current_a": 2.4,
        "taper_current_a": 0.12,
        "temperature_min_degc": 0.0,
        "temperature_max_degc": 50.0,
        "charge_temperature_min_degc": 0.0,
        "charge_temperature_max_degc": 45.0,
    }
    # The paper's model is 25.5 mV off on average in a 1C pulse test. The noise levels share that error out.
    return Cell.model_validate(
        {
            "name": "nimh_6s",
            "source": "Six NiMH cells in series, from the polynomials of Fotouhi, Propp and Auger (CEEC 2015, tables I "
            "and II). One temperature. The noise levels are estimates from their mean error of 25.5 mV.",
            "capacity_ah": 2.4,
            "limits": {"voltage_min_v": 6.0, "voltage_max_v": 8.5, **guesses, "inferred": list(guesses)},
            "model": {
                "soc_pct": soc.tolist(),
                "temperature_degc": [25.0],
                "ocv_v": row(ocv_v),
                "r0_ohm": row(r0),
                "r1_ohm": row(rp),
                "tau_s": row(np.round(rp * cp, 2)),
            },
            "noise": {
                "voltage_v": 0.0023,
                "current_offset_a": 0.0375,
                "ocv_v": row(0.005 + 0.003 * np.gradient(ocv_v, soc / 100)),
                "slow_ohm": row(0.025),
                "fast_ohm": row(0.03),
            },
        }
    )


def main(data: Path) -> None:
    save_cell(nimh(), PRESETS / "nimh_6s.toml")
    for name, (capacity_ah, source, (low_v, high_v)) in MEASURED.items():
        logs = [read_log(path).samples for path in sorted((data / "cells" / name).glob("fit/*.csv"))]
        limits = {"voltage_min_v": low_v, "voltage_max_v": high_v}
        keys = fit_cell(logs, capacity_ah, name=name, source=source, limits=limits).cell.model_dump()
        keys["replaces"] = {"identity": RELEASED[name], "capacity_ah": [capacity_ah] * len(RELEASED[name])}
        save_cell(Cell.model_validate(keys), PRESETS / f"{name}.toml")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
