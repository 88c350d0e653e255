"""`bms fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .options import Columns, InvertCurrent, Sheet, Temperature, fraction, keep_inputs, open_log

_OPTION_FOR_LIMIT = {
    "voltage_min_v": "--voltage-min",
    "voltage_max_v": "--voltage-max",
    "discharge_current_a": "--discharge-current",
    "charge_current_a": "--charge-current",
    "taper_current_a": "--taper-current",
    "temperature_min_degc": "--temperature-min",
    "temperature_max_degc": "--temperature-max",
    "charge_temperature_min_degc": "--charge-temperature-min",
    "charge_temperature_max_degc": "--charge-temperature-max",
}


def _limit(unit: str, meaning: str) -> Any:
    return typer.Option(metavar=unit, help=f"Limit: {meaning}.")


def fit(
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Drive, pulse or slow logs of one kind of cell.")
    ],
    capacity: Annotated[float, typer.Option(metavar="AH", help="The capacity that 100 % of SOC stands for.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="CELL.toml", help="The cell file to write.")],
    soc0: Annotated[
        float | None,
        typer.Option(metavar="PCT", min=-5, max=105, help="The SOC at which the logs start, if it is not 100."),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The cell's name. By default, the output's.")] = None,
    efficiency: Annotated[float, typer.Option(metavar="PCT", min=50, max=100, help="Coulombic efficiency.")] = 100.0,
    voltage_min: Annotated[float | None, _limit("V", "the discharge's cut-off")] = None,
    voltage_max: Annotated[float | None, _limit("V", "the voltage at which a charge ends")] = None,
    discharge_current: Annotated[float | None, _limit("A", "the largest discharge current")] = None,
    charge_current: Annotated[float | None, _limit("A", "the largest charge current")] = None,
    taper_current: Annotated[float | None, _limit("A", "the current at which a charge ends")] = None,
    temperature_min: Annotated[float | None, _limit("DEGC", "the coldest discharge")] = None,
    temperature_max: Annotated[float | None, _limit("DEGC", "the hottest discharge")] = None,
    charge_temperature_min: Annotated[float | None, _limit("DEGC", "the coldest charge")] = None,
    charge_temperature_max: Annotated[float | None, _limit("DEGC", "the hottest charge")] = None,
    columns: Columns = None,
    invert_current: InvertCurrent = False,
    temperature: Temperature = None,
    sheet: Sheet = None,
) -> None:
    """Make a cell file from a cell's test logs.

    Each log starts full, unless it holds a finished charge or --soc0 says otherwise. Limits that you leave out are
    inferred from the logs and marked so.

    \b
    Example:
      bms fit pulses.csv drive.csv --capacity 2.5 -o my_cell.toml
    """
    from bms_core import fit_cell, save_cell

    keep_inputs([output], logs)
    given = (
        *(voltage_min, voltage_max, discharge_current, charge_current, taper_current),
        *(temperature_min, temperature_max, charge_temperature_min, charge_temperature_max),
    )
    result = fit_cell(
        [open_log(path, columns, invert_current, temperature, sheet).samples for path in logs],
        capacity,
        soc0=fraction(soc0),
        name=name or output.stem,
        source="Fitted to " + ", ".join(path.name for path in logs),
        limits={key: value for key, value in zip(_OPTION_FOR_LIMIT, given, strict=True) if value is not None},
        coulombic_efficiency=efficiency / 100,
    )
    save_cell(result.cell, output)

    width = max(len(path.name) for path in logs)
    print(f"{'':{width}}  {'':>12}  Voltage error, mV")
    print(f"{'Log':{width}}  {'SOC, %':>12}  {'mean':>6} {'RMS':>6}  RMS if left out")
    for path, log in zip(logs, result.logs, strict=True):
        span = f"{round(100 * log.soc.min())} to {round(100 * log.soc.max())}"
        errors = f"{1e3 * log.mean_abs_v:6.1f} {1e3 * log.rms_v:6.1f}"
        print(f"{path.name:{width}}  {span:>12}  {errors}" + (f"  {1e3 * log.left_out_rms_v:6.1f}" if logs[1:] else ""))
    print("\nNot covered by the logs, so extrapolated:")
    print("\n".join(f"  {gap}" for gap in result.gaps))
    limits = result.cell.limits
    if limits.inferred:
        print("\nLimits inferred from the logs. Check them against the datasheet, and give them as options:")
        print("\n".join(f"  {_OPTION_FOR_LIMIT[key]} {getattr(limits, key):g}" for key in limits.inferred))
    print(f"\nWrote {output}")
