"""A fixed-point state-of-charge gauge, and the fit that makes its cell files. docs/python.md is the guide."""

from .cell.curve import Curve
from .cell.datasheet import new_cell
from .cell.file import load_cell, preset_names, save_cell
from .cell.scale import scale_cell
from .cell.schema import Cell
from .errors import InputError
from .fit import fit_cell
from .fit.result import Fit
from .gauge.compare import Comparison, compare
from .gauge.records import Charger, Fault, Flag
from .gauge.resume import Resume
from .gauge.run import Gauge, replay
from .gauge.string import StringTrace, replay_string
from .gauge.trace import Battery, Reading, Trace
from .samples import Samples

__all__ = [
    "Battery",
    "Cell",
    "Charger",
    "Comparison",
    "Curve",
    "Fault",
    "Fit",
    "Flag",
    "Gauge",
    "InputError",
    "Reading",
    "Resume",
    "Samples",
    "StringTrace",
    "Trace",
    "compare",
    "fit_cell",
    "load_cell",
    "new_cell",
    "preset_names",
    "replay",
    "replay_string",
    "save_cell",
    "scale_cell",
]
