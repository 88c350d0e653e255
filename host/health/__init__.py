"""The files of `bms health`: spectra, capacities and calibrations. docs/health.md describes them."""

from .calibration import load_capacitance_calibration, load_ica_calibration, save_calibration
from .capacities import read_fade, write_fade
from .spectra import read_spectra

__all__ = [
    "load_capacitance_calibration",
    "load_ica_calibration",
    "read_fade",
    "read_spectra",
    "save_calibration",
    "write_fade",
]
