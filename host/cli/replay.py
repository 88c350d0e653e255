"""`bms replay`."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options
from .options import fraction, keep_inputs, open_log, open_state
from .terminal import note, progress_bar

if TYPE_CHECKING:
    from ..gauging import Settings
    from ..logs import LogOptions

_LOGS_WORTH_PROCESSES = 40


def replay(
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Logs of time, current, voltage and temperature.")
    ],
    cell: options.CellName,
    soc0: options.Soc0 = None,
    soc0_bound: options.Soc0Bound = None,
    engine: options.EngineName = "c",
    gauge_only: options.GaugeOnly = False,
    voltage_only: options.VoltageOnly = False,
    estimator: Annotated[
        str, typer.Option(metavar="NAME", help="Run an estimator of the workbench in place of the kernel, or all.")
    ] = "kernel",
    true_soc0: Annotated[
        float | None,
        typer.Option(metavar="PCT", min=-5, max=105, help="The true starting SOC, to grade estimators against."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="OUT",
            help="Write the log with the gauge's columns. For many logs: a .csv summary, or a folder for all.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an output even if it holds something else.")
    ] = False,
    report: options.Report = None,
    load_state: options.LoadState = None,
    save_state: options.SaveState = None,
    slept: options.Slept = None,
    sleep_current: options.SleepCurrent = 0.0,
    new_cell: Annotated[
        bool, typer.Option("--new-cell", help="A new cell was fitted, so forget the saved state's SOC and health.")
    ] = False,
    clear_faults: Annotated[bool, typer.Option("--clear-faults", help="End the saved state's latched faults.")] = False,
    jobs: Annotated[int | None, typer.Option(metavar="N", min=1, help="Cores for many logs. By default, all.")] = None,
    columns: options.Columns = None,
    invert_current: options.InvertCurrent = False,
    temperature: options.Temperature = None,
    sheet: options.Sheet = None,
) -> None:
    """Run the gauge over a log, or over many on all cores.

    A log with a voltage for each cell is gauged as a series string. The exit status is 2 if a log could not be read.

    \b
    Examples:
      bms replay drive.csv --cell samsung_20r --soc0 50 -o soc.csv
      bms replay fleet/*.csv --cell samsung_20r -o summary.csv
    """
    from bms_core import InputError, load_cell

    from ..gauging import Settings, gauge_log, refuse_string, write_state
    from ..logs import LogOptions
    from ..summary import aligned
    from ..summary.gauge import describe_gauged

    if true_soc0 is not None and estimator == "kernel":
        raise InputError("--true-soc0 is for grading estimators. Add --estimator all, or leave it out.")
    if output and not overwrite and _is_measured(output):
        raise InputError(f"{output}: this is a measured log. Choose another name, or give --overwrite.")
    if (new_cell or clear_faults) and not load_state:
        raise InputError("--new-cell and --clear-faults act on a saved state. Name that with --load-state.")
    resume = open_state(load_state, slept, sleep_current)
    start = (fraction(soc0), fraction(soc0_bound))
    settings = Settings(load_cell(cell), *start, engine, gauge_only, resume, voltage_only, new_cell, clear_faults)
    if len(logs) > 1 or (output and output.is_dir()):
        if report or load_state or save_state or estimator != "kernel":
            raise InputError(
                "--report, --estimator and saved states are for one log. Name one, and a file as its output."
            )
        _replay_many(logs, cell, settings, LogOptions(columns, invert_current, temperature, sheet), output, jobs)
        return
    keep_inputs([output, report, save_state], [logs[0], cell])
    options.keep_unless_state(save_state, overwrite)
    keep_inputs([output, report], [load_state or cell])
    log = open_log(logs[0], columns, invert_current, temperature, sheet, voltage_only)
    if estimator != "kernel":
        from .estimate import estimate

        if load_state or save_state or engine != "c" or voltage_only:
            raise InputError(
                "Engines, saved states and --voltage-only belong to the kernel. Leave them out, or --estimator."
            )
        refuse_string(log, settings.cell)
        socs = (settings.soc0, settings.soc0_bound, fraction(true_soc0))
        estimate(estimator, settings.cell, log, *socs, output, report, [logs[0], cell])
        return
    with progress_bar("Gauging") as progress:
        gauged = gauge_log(log, settings, progress)
    lines = [("Cell", f"{settings.cell.name}, {settings.cell.capacity_ah:g} Ah, on the {engine} engine")]
    lines += describe_gauged(gauged)
    if save_state:
        write_state(save_state, *gauged.gauges)
    if output:
        with progress_bar(f"Writing {output.name}") as progress:
            gauged.write(output, progress)
    if report:
        from ..report.gauge import replay_report
        from ..report.page import write_report

        write_report(report, replay_report(gauged), [logs[0], cell])
    print(aligned(lines + [("Wrote", str(path)) for path in (output, report, save_state) if path]))


def _is_measured(path: Path) -> bool:
    """Whether a file looks like a cycler's or the bench's log, and not like an earlier replay's output."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                top = file.read(4096).lower()
            return b"setpoint / a" in top or (b"volt" in top and b"curr" in top and b"soc / %" not in top)
    return False


def _replay_many(
    logs: list[Path], cell: str, settings: Settings, reading: LogOptions, output: Path | None, jobs: int | None
) -> None:
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
    from multiprocessing import get_context

    from ..fleet import output_paths, replay_logs, write_summary
    from ..summary.gauge import describe_fleet

    folder = output if output and (output.is_dir() or output.suffix.lower() != ".csv") else None
    table = folder / "summary.csv" if folder else output
    if folder:
        options.make_folder(folder)
    keep_inputs([table, *(output_paths(logs, folder) if folder else ())], [*logs, cell])
    # A process takes half a second to start, and then never waits for Python's lock as a thread does.
    cores = jobs or os.cpu_count()
    many = len(logs) >= _LOGS_WORTH_PROCESSES or settings.engine != "c"
    os.environ.setdefault("POLARS_MAX_THREADS", "1")
    pool = ProcessPoolExecutor(cores, get_context("spawn")) if many and cores != 1 else ThreadPoolExecutor(cores)
    with pool, progress_bar("Replaying") as progress:
        summaries = replay_logs(
            logs,
            settings.cell,
            settings.soc0,
            soc0_bound=settings.soc0_bound,
            engine=settings.engine,
            gauge_only=settings.gauge_only,
            voltage_only=settings.voltage_only,
            options=reading,
            folder=folder,
            executor=pool,
            progress=progress,
        )
    for summary in summaries:
        for text in summary.notes:
            note(f"{summary.path}: {text}")
    print(describe_fleet(summaries))
    if table:
        write_summary(table, summaries)
        print(f"Wrote {table}" + (", and each log's result beside it" if folder else ""))
    if failed := [summary.error for summary in summaries if summary.error]:
        print("\n".join(f"bms: {error}" for error in failed), file=sys.stderr)
        raise typer.Exit(2)
