"""`bms replay`."""

from pathlib import Path
from typing import Annotated

import typer

from . import options
from .options import fraction, keep_inputs, open_log
from .terminal import progress_bar


def replay(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A log of time, current, voltage and temperature.")],
    cell: options.CellName,
    soc0: options.Soc0 = None,
    soc0_bound: options.Soc0Bound = None,
    engine: options.EngineName = "c",
    estimator: Annotated[
        str, typer.Option(metavar="NAME", help="Run an estimator of the workbench in place of the kernel, or all.")
    ] = "kernel",
    true_soc0: Annotated[
        float | None,
        typer.Option(metavar="PCT", min=-5, max=105, help="The true starting SOC, to grade estimators against."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="OUT.csv", help="Write the log with the gauge's columns.")
    ] = None,
    report: options.Report = None,
    columns: options.Columns = None,
    invert_current: options.InvertCurrent = False,
    temperature: options.Temperature = None,
    sheet: options.Sheet = None,
) -> None:
    """Run the gauge over a log.

    \b
    Example:
      bms replay drive.csv --cell samsung_20r --soc0 50 -o soc.csv
    """
    import bms_core

    from ..logs.write import log_columns, write_log
    from ..summary import aligned, describe_replay

    keep_inputs([output, report], [log, cell])
    loaded = bms_core.load_cell(cell)
    read = open_log(log, columns, invert_current, temperature, sheet)
    if estimator != "kernel":
        from .estimate import estimate

        socs = (fraction(soc0), fraction(soc0_bound), fraction(true_soc0))
        estimate(estimator, loaded, read, *socs, output, report, [log, cell])
        return
    trace = bms_core.replay(loaded, read.samples, fraction(soc0), soc0_bound=fraction(soc0_bound), engine=engine)
    lines = [("Cell", f"{loaded.name}, {loaded.capacity_ah:g} Ah, on the {engine} engine")]
    lines += describe_replay(loaded, read.samples, trace, read.true_soc)
    if output:
        with progress_bar(f"Writing {output.name}") as progress:
            write_log(output, read.samples, trace, log_columns(read), progress)
        lines.append(("Wrote", str(output)))
    if report:
        from ..report.gauge import replay_report
        from ..report.page import write_report

        write_report(report, replay_report(loaded, read, trace), [log, cell])
        lines.append(("Wrote", str(report)))
    print(aligned(lines))
