"""`bms fit`."""

from pathlib import Path
from typing import Annotated

import typer

from . import limits
from .options import Columns, InvertCurrent, Report, Sheet, Temperature, fraction, keep_inputs, open_log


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
    report: Report = None,
    voltage_min: limits.VoltageMin = None,
    voltage_max: limits.VoltageMax = None,
    discharge_current: limits.DischargeCurrent = None,
    charge_current: limits.ChargeCurrent = None,
    taper_current: limits.TaperCurrent = None,
    temperature_min: limits.TemperatureMin = None,
    temperature_max: limits.TemperatureMax = None,
    charge_temperature_min: limits.ChargeTemperatureMin = None,
    charge_temperature_max: limits.ChargeTemperatureMax = None,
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
    from bms_core.cell.schema import limit_option

    keep_inputs([output, report], logs)
    given = limits.given(
        voltage_min_v=voltage_min,
        voltage_max_v=voltage_max,
        discharge_current_a=discharge_current,
        charge_current_a=charge_current,
        taper_current_a=taper_current,
        temperature_min_degc=temperature_min,
        temperature_max_degc=temperature_max,
        charge_temperature_min_degc=charge_temperature_min,
        charge_temperature_max_degc=charge_temperature_max,
    )
    measured = [open_log(path, columns, invert_current, temperature, sheet).samples for path in logs]
    result = fit_cell(
        measured,
        capacity,
        soc0=fraction(soc0),
        name=name or output.stem,
        source="Fitted to " + ", ".join(path.name for path in logs),
        limits=given,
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
    if inferred := result.cell.limits.inferred:
        print("\nLimits inferred from the logs. Check them against the datasheet, and give them as options:")
        print("\n".join(f"  {limit_option(key)} {getattr(result.cell.limits, key):g}" for key in inferred))
    if report:
        from ..report.fit import fit_report
        from ..report.page import write_report

        write_report(report, fit_report(result, measured), logs)
    print(f"\nWrote {output}" + (f" and {report}" if report else ""))
