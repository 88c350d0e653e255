"""A fixed-point state-of-charge gauge, and the fit that makes its cell files. docs/python.md is the guide."""

from .cell.file import load_cell, preset_names, save_cell
from .cell.schema import Cell
from .errors import InputError
from .fit import fit_cell
from .fit.result import Fit
from .gauge.compare import Comparison, compare
from .gauge.records import Flag
from .gauge.run import Gauge, Reading, Trace, replay
from .samples import Samples

__all__ = [
    "Cell",
    "Comparison",
    "Fit",
    "Flag",
    "Gauge",
    "InputError",
    "Reading",
    "Samples",
    "Trace",
    "compare",
    "fit_cell",
    "load_cell",
    "preset_names",
    "replay",
    "save_cell",
]
