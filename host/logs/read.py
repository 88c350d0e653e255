"""Read a log."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from os import PathLike

from bms_core.errors import InputError
from bms_core.samples import ROOM_DEGC, Floats, Samples

from .options import AUTOMATIC, LogOptions

_LABELS = {
    "time": ("Test Time / s", 1.0),
    "current": ("Current / A", 1.0),
    "voltage": ("Voltage / V", 1.0),
    "power": ("Power / W", 1.0),
    "temperature": ("Surface Temperature / degC", 1.0),
    "net_capacity": ("Net Capacity / Ah", 1.0),
    "true_soc": ("True SOC / %", 0.01),
    "soc": ("SOC / %", 0.01),
    "soc_bound": ("SOC Bound / %", 0.01),
    "counted_soc": ("Counted SOC / %", 0.01),
    "model_voltage": ("Model Voltage / V", 1.0),
    "flags": ("Flags", 1.0),
}


@dataclass(frozen=True, eq=False)
class Log:
    """A log's samples, and what was assumed or repaired to get them."""

    samples: Samples
    notes: tuple[str, ...] = ()
    true_soc: Floats | None = None
    cell_voltages_v: Floats | None = None


def read_columns(
    path: str | PathLike[str], quantities: Iterable[str], required: Iterable[str], options: LogOptions = AUTOMATIC
) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """Those of `quantities` that the file has, in SI units, and the notes."""
    import polars as pl

    try:
        frame = pl.read_csv(str(path), infer_schema=False)
        found = {
            q: frame[_LABELS[q][0]].cast(pl.Float64).to_numpy() * _LABELS[q][1]
            for q in quantities
            if _LABELS[q][0] in frame
        }
    except (OSError, pl.exceptions.PolarsError):
        raise InputError(f"{path}: cannot be read. Give a BDF CSV file.") from None
    for quantity in required:
        if quantity not in found:
            raise InputError(f"{path}: no {quantity} column. Name it with --columns.")
    if options.invert_current and "current" in found:
        found["current"] = -found["current"]
    return found, ()


def read_log(
    path: str | PathLike[str], options: LogOptions = AUTOMATIC, progress: Callable[[float], None] | None = None
) -> Log:
    """Read a log."""
    needed = ("time", "current", "voltage")
    found, notes = read_columns(path, (*needed, "temperature", "net_capacity", "true_soc"), needed, options)
    fallback = ROOM_DEGC if options.temperature_degc is None else options.temperature_degc
    samples = Samples(
        found["time"],
        found["current"],
        found["voltage"],
        found.get("temperature", fallback),
        net_capacity_ah=found.get("net_capacity"),
        name=str(path),
    )
    return Log(samples, notes, found.get("true_soc"))
