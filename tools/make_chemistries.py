"""Write the table of chemistries. Usage: python tools/make_chemistries.py DATA, after the presets have been made."""

import sys
from pathlib import Path

import numpy as np

from bms_core import Cell, fit_cell, load_cell
from bms_core.cell.model import corners, lookup
from bms_core.samples import Floats
from bms_core.textfile import toml_text
from bms_host import read_log

TABLE = Path(__file__).resolve().parents[1] / "bms_core/cell/chemistries.toml"
SOC_PCT = np.concatenate([[-5, -3], np.arange(-1, 6), [7, 9, 12], np.arange(15, 91, 5), [93, 95, 97, 98, 99, 100]])

# Each one's other names, one cell's charge voltage, its preset or its logs and their capacity, and the data's credit.
CHEMISTRIES = {
    "lco": (
        ("lipo", "li-polymer", "licoo2", "lihv"),
        4.2,
        ("ageing/raw/CS2_35_8_18_10.xlsx", 1.138),
        "The curve is that of a CS2 cell, measured by CALCE, University of Maryland (He et al., J. Power Sources 196, "
        "2011).",
    ),
    "nmc": (
        ("ncm", "inr"),
        4.2,
        "samsung_20r",
        "The curve is that of a Samsung INR18650-20R, measured by CALCE, University of Maryland (Zheng et al., Applied "
        "Energy 183, 2016).",
    ),
    "nca": (
        ("ncr",),
        4.2,
        "panasonic_pf",
        "The curve is that of a Panasonic NCR18650PF, measured by P. Kollmeyer, University of Wisconsin-Madison "
        "(doi:10.17632/wykht8y7tg.1).",
    ),
    "lfp": (
        ("lifepo4", "life"),
        3.6,
        "a123_lfp",
        "The curve is that of an A123 18650, measured by CALCE, University of Maryland (Xing et al., Applied Energy "
        "113, 2014).",
    ),
    "lmo": (
        ("limn2o4", "imr"),
        4.2,
        ("more_cells/nissan_leaf/fit/*.csv", 30.5),
        "The curve is that of a Nissan Leaf's cell, measured by Oak Ridge National Laboratory "
        "(doi:10.5281/zenodo.2580327).",
    ),
    "sodium-ion": (
        ("sodium", "na-ion", "sib"),
        4.0,
        ("more_cells/hina_sodium/fit/*.csv", 10.3),
        "The curve is that of a HiNa cell with a layered oxide, measured by SINTEF for the Battery Data Format.",
    ),
    "nimh": (
        (),
        1.45,
        "nimh_6s",
        "The curve is that of Fotouhi, Propp and Auger (CEEC 2015, table II).",
    ),
    "lead-acid": (
        ("lead", "pb", "sla", "agm", "vrla"),
        2.4,
        ("more_cells/lead_acid/fit/*.csv", 19.7),
        "The curve is that of a 12 V battery, measured by Sulzer, Chapman, Please, Howey and Monroe, University of "
        "Oxford (J. Electrochem. Soc. 166, 2019).",
    ),
}
VARIED = {"sodium-ion": 2.0, "nimh": 2.0, "lead-acid": 2.0}
"""These names each cover several electrodes or electrolytes."""
NEARLY_EMPTY = 0.12
STILL_RISING = ("lco", "nmc", "nca", "sodium-ion")
# The presets' resistances include a cell holder, so lithium-ion and sodium-ion get the usual value.
R0_PER_VOLT = {"nimh": 0.03, "lead-acid": 0.05}


def measured(data: Path, origin: str | tuple[str, float]) -> Cell:
    if isinstance(origin, str):
        return load_cell(origin)
    return fit_cell([read_log(path).samples for path in sorted(data.glob(origin[0]))], origin[1]).cell


def falling_to_empty(soc: Floats, ocv_v: Floats) -> Floats:
    """Near empty, a fit has few data and may be flat. No cell's OCV falls more slowly there than in the middle."""
    line_v = np.median(np.diff(ocv_v) / np.diff(soc)) * np.minimum(soc, NEARLY_EMPTY)
    return line_v + np.minimum.accumulate((ocv_v - line_v)[::-1])[::-1]


def main(data: Path) -> None:
    tables = {}
    for name, (aliases, top_v, origin, source) in CHEMISTRIES.items():
        cell = measured(data, origin)
        model, soc = cell.model, SOC_PCT / 100
        at = corners(np.array(model.soc_pct) / 100, np.array(model.temperature_degc), soc, np.full_like(soc, 25))
        ocv_v = falling_to_empty(soc, lookup(model.ocv_v, at))
        tables[name] = {
            "aliases": aliases,
            "source": source,
            "voltage_max_v": top_v,
            "r0_per_volt": R0_PER_VOLT.get(name, 0.02),
            "hysteresis_per_volt": round(model.hysteresis_v / float(np.median(ocv_v)), 5),
            "charge_noise_per_volt": round((cell.noise.charge_v or 0) / float(np.median(ocv_v)), 5),
            "variety": VARIED.get(name, 1.0),
            "extends": name in STILL_RISING,
            "soc_pct": tuple(SOC_PCT.astype(float).tolist()),
            "ocv_v": tuple(np.round(ocv_v / round(cell.limits.voltage_max_v / top_v), 4).tolist()),
        }
    TABLE.write_text("# Written by tools/make_chemistries.py.\n" + toml_text(tables), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
