"""`bms simulate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import limits, options
from .options import keep_inputs
from .terminal import note, progress_bar

if TYPE_CHECKING:
    from bms_core import Cell
    from bms_core.samples import Floats
    from bms_core.simulate import Lap, Simulation

    from ..logs import LogOptions

app = typer.Typer(help="Simulate a cell, a parallel group or a car's pack under a load.", no_args_is_help=True)

LoadName = Annotated[
    str,
    typer.Argument(
        metavar="LOAD", help="capacity, pulse, hppc, slow or dst; a plan's .toml file; or a log of current or power."
    ),
]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="LOG.csv", help="Write the log, with its true SOC.")
]
TrueSoc0 = Annotated[
    float | None,
    typer.Option("--soc0", metavar="PCT", min=-5, max=105, help="The SOC at the start: by default a log's, or 100."),
]
Temperature = Annotated[
    float | None,
    typer.Option(
        "--temperature", metavar="DEGC", min=-100, max=125, help="The cell's, unless a log has it. By default 25."
    ),
]
Multiply = Annotated[float | None, typer.Option("--multiply", metavar="K", help="Multiply a log's load by this.")]


@app.command("cell")
def one_cell(
    load: LoadName,
    cell: options.CellName,
    soc0: TrueSoc0 = None,
    temperature: Temperature = None,
    output: Output = None,
    report: options.Report = None,
    multiply: Multiply = None,
    columns: options.Columns = None,
    invert_current: options.InvertCurrent = False,
    sheet: options.Sheet = None,
) -> None:
    """Put a plan, or a log's current, on a cell's model.

    \b
    Example:
      bms simulate cell pulse --cell nimh_6s -o pulse.csv
    """
    from bms_core import load_cell

    from ..logs import LogOptions

    reading = LogOptions(columns, invert_current, temperature, sheet)
    _under_load(load, [load_cell(cell)], [soc0], [0.0], reading, multiply, output, report, [cell])


@app.command()
def parallel(
    load: LoadName,
    cell: Annotated[
        list[str], typer.Option(metavar="CELL", help="A cell file or preset. Repeat it for each branch, or give one.")
    ],
    capacities: Annotated[
        str | None,
        typer.Option(
            metavar="AH,AH...",
            help="Make the branches from one --cell, resized to the largest of these. The others have lost capacity.",
        ),
    ] = None,
    added_resistance: Annotated[
        str, typer.Option(metavar="OHM,OHM...", help="What wires or age add to each branch, or one value for all.")
    ] = "0",
    soc0: Annotated[
        str | None, typer.Option(metavar="PCT,PCT...", help="Each branch's SOC at the start, or one value for all.")
    ] = None,
    temperature: Temperature = None,
    output: Output = None,
    report: options.Report = None,
    multiply: Multiply = None,
    columns: options.Columns = None,
    invert_current: options.InvertCurrent = False,
    sheet: options.Sheet = None,
) -> None:
    """Put a plan, or a log's current, on cells in parallel.

    There are two to four, and the log gives each branch's current. A plan's C-rates are those of the whole group.

    \b
    Example:
      bms simulate parallel capacity --cell samsung_20r --capacities 31.7,21.2 -o pair.csv
    """
    from bms_core import InputError, load_cell
    from bms_core.simulate.group import MOST_BRANCHES, aged_group

    from ..logs import LogOptions

    cells = [load_cell(name) for name in cell]
    if capacities is not None:
        if len(cells) > 1:
            raise InputError("--capacities makes the branches from one cell. Give --cell once, or leave it out.")
        cells = aged_group(cells[0], _numbers("--capacities", capacities))
    if not 2 <= len(cells) <= MOST_BRANCHES:
        raise InputError(
            f"A group has 2 to {MOST_BRANCHES} cells, not {len(cells)}. "
            "Repeat --cell for each, or give --capacities, as in 31.7,21.2."
        )
    socs = [None] * len(cells) if soc0 is None else _numbers("--soc0", soc0, len(cells))
    ohms = _numbers("--added-resistance", added_resistance, len(cells))
    reading = LogOptions(columns, invert_current, temperature, sheet)
    _under_load(load, cells, socs, ohms, reading, multiply, output, report, cell)


@app.command()
def vehicle(
    trace: Annotated[
        Path, typer.Argument(metavar="TRACE", help="A table of time, speed in m/s, km/h or mph, and perhaps grade.")
    ],
    cell: options.CellName,
    scale: Annotated[
        float | None,
        typer.Option(metavar="N", help="Scale the car's power N:1. By default, as the two batteries' energies."),
    ] = None,
    laps: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Drive the trace N times. By default, until empty.")
    ] = None,
    car: Annotated[
        Path | None, typer.Option(metavar="CAR.toml", help="Where the car differs from a Leaf, as mass_kg = 1200.")
    ] = None,
    soc0: Annotated[float, typer.Option(metavar="PCT", min=-5, max=105, help="The SOC at the start.")] = 100.0,
    temperature: Annotated[float, typer.Option(metavar="DEGC", min=-100, max=125, help="The cell's.")] = 25.0,
    output: Output = None,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="PLAN.toml", help="Write a plan for `bms bench`, and its load as PLAN_profile.csv."),
    ] = None,
    report: options.Report = None,
    voltage_min: limits.VoltageMin = None,
    discharge_current: limits.DischargeCurrent = None,
    charge_current: limits.ChargeCurrent = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="The trace's columns, as in time_s,speed_kmh or speed_mph=HEADER."),
    ] = None,
    sheet: options.Sheet = None,
) -> None:
    """Put a car's power along a speed trace on a small pack.

    The power is scaled down, and the current is cut back to keep within the cell's voltage and current limits.

    \b
    Example:
      bms simulate vehicle udds.csv --cell nimh_6s --scale 500 -o drive.csv --plan udds.toml
    """
    from bms_core import load_cell
    from bms_core.cell.file import with_limits
    from bms_core.simulate import Branch, Car, drive
    from bms_core.simulate.trip import energy_scale

    from ..logs import LogOptions
    from ..simulate import load_car, read_lap, write_plan
    from ..simulate.output import profile_path
    from ..simulate.words import describe_lap, describe_run

    inputs: list[str | Path] = [trace, cell, *filter(None, [car])]
    planned = [plan, profile_path(plan)] if plan else []
    keep_inputs([output, report, *planned], inputs)
    given = limits.given(
        voltage_min_v=voltage_min, discharge_current_a=discharge_current, charge_current_a=charge_current
    )
    loaded = with_limits(load_cell(cell), given)
    lap, notes = read_lap(trace, load_car(car) if car else Car(), LogOptions(columns, sheet=sheet))
    for text in notes:
        note(f"{trace}: {text}")
    scale = energy_scale(lap.car, loaded) if scale is None else scale
    with progress_bar("Driving", at_once=True) as progress:
        run = drive(loaded, lap, scale, soc0=soc0 / 100, laps=laps, temperature_degc=temperature, progress=progress)
    lines = describe_lap(lap, scale) + describe_run([Branch(loaded)], run)
    if plan:
        write_plan(plan, run)
    _show(f"{loaded.name} driven on {trace.name}", run, lines, output, report, inputs, lap=lap, written=planned)


def _numbers(option: str, text: str, count: int | None = None) -> list[float]:
    """A list with commas between. Where there must be `count` values, one stands for all."""
    from bms_core import InputError

    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} is {text!r}. Give numbers with commas between them, and no units.") from None
    if count and len(values) not in (1, count):
        raise InputError(f"{option} has {len(values)} values for {count} cells. Give one for each, or one for all.")
    return values * count if count and len(values) == 1 else values


def _under_load(
    load: str,
    cells: "Sequence[Cell]",
    soc0_pct: Sequence[float | None],
    added_ohm: Sequence[float],
    reading: "LogOptions",
    multiply: float | None,
    output: Path | None,
    report: Path | None,
    sources: Sequence[str],
) -> None:
    from bms_core import InputError
    from bms_core.samples import ROOM_DEGC
    from bms_core.simulate import Branch

    from ..bench.builtin import BUILT_IN
    from ..logs import LogOptions
    from ..simulate import read_load, simulate_load, simulate_plan
    from ..simulate.plan import is_plan, plan_files
    from ..simulate.words import describe_run

    if not is_plan(load) and not Path(load).exists():
        raise InputError(f"{load}: there is no such file or plan. Name a file, or one of {', '.join(BUILT_IN)}.")
    if is_plan(load) and (multiply is not None or reading != LogOptions(temperature_degc=reading.temperature_degc)):
        raise InputError(f"{load} is a plan. Leave out --multiply, --columns, --invert-current and --sheet.")
    inputs: list[str | Path] = [load, *(plan_files(load) if is_plan(load) else ()), *sources]
    keep_inputs([output, report], inputs)
    with progress_bar("Simulating", at_once=True) as progress:
        log = None if is_plan(load) else read_load(load, reading, 1.0 if multiply is None else multiply)
        share = cells[0].capacity_ah / sum(cell.capacity_ah for cell in cells)
        usual, reason = log.soc0(cells[0], share) if log else (1.0, "")
        socs = [usual if percent is None else percent / 100 for percent in soc0_pct]
        branches = list(map(Branch, cells, socs, added_ohm))
        degc = ROOM_DEGC if reading.temperature_degc is None else reading.temperature_degc
        run = simulate_load(log, branches, progress) if log else simulate_plan(load, branches, degc, progress)
    if log and None in soc0_pct:
        note(f"{load}: Started at {100 * usual:.1f} %, {reason}. --soc0 sets another SOC.")
    for text in run.notes:
        note(f"{load}: {text}")
    measured_v = log.voltage_v if log else None
    lines = describe_run(branches, run, measured_v)
    title = f"{dict(lines)['Cell']}, under the {'load of' if log else 'plan'} {Path(load).name}"
    _show(title, run, lines, output, report, inputs, measured_v=measured_v)


def _show(
    title: str,
    run: "Simulation",
    lines: list[tuple[str, str]],
    output: Path | None,
    report: Path | None,
    inputs: Sequence[str | Path],
    *,
    lap: "Lap | None" = None,
    measured_v: "Floats | None" = None,
    written: Sequence[Path] = (),
) -> None:
    from ..simulate import write_simulation
    from ..summary import aligned

    if output:
        with progress_bar(f"Writing {output.name}") as progress:
            write_simulation(output, run, lap, progress)
    if report:
        from ..report.page import write_report
        from ..report.simulate import simulation_report

        write_report(report, simulation_report(title, run, lines, lap, measured_v), inputs)
    print(aligned(lines + [("Wrote", str(path)) for path in (output, *written, report) if path]))
    if run.tripped:
        raise typer.Exit(1)
