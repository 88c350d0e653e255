"""`bms compare`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from . import options
from .options import fraction, keep_inputs, open_log
from .terminal import progress_bar


def compare(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A log of time, current, voltage and temperature.")],
    cell: options.CellName,
    soc0: options.Soc0 = None,
    soc0_bound: options.Soc0Bound = None,
    engines: Annotated[
        str, typer.Option(metavar="A,B,...", help="The engines. The others are held against the first.")
    ] = "c,reference,float",
    as_json: options.Json = False,
    report: options.Report = None,
    columns: options.Columns = None,
    invert_current: options.InvertCurrent = False,
    temperature: options.Temperature = None,
    sheet: options.Sheet = None,
) -> None:
    """Check that the engines agree on a log: bit for bit, or within tolerances for float.

    The exit status is 1 if they do not.

    \b
    Example:
      bms compare drive.csv --cell samsung_20r --engines c,reference,float
    """
    import bms_core

    from ..summary import aligned, describe_comparison

    keep_inputs([report], [log, cell])
    loaded = bms_core.load_cell(cell)
    read = open_log(log, columns, invert_current, temperature, sheet)
    samples = read.samples
    names = [name.strip() for name in engines.split(",") if name.strip()]
    with progress_bar("Comparing") as progress:
        result = bms_core.compare(
            loaded, samples, fraction(soc0), soc0_bound=fraction(soc0_bound), engines=names, progress=progress
        )
    if report:
        from ..report.gauge import compare_report
        from ..report.page import write_report

        trace = bms_core.replay(loaded, samples, fraction(soc0), soc0_bound=fraction(soc0_bound))
        write_report(report, compare_report(loaded, read, trace, result), [log, cell])
    if as_json:
        verdicts = [
            {key: value for key, value in asdict(verdict).items() if key != "soc_difference"}
            for verdict in result.verdicts
        ]
        keys = {"agree": result.agree, "baseline": result.baseline, "samples": result.samples, "verdicts": verdicts}
        print(json.dumps(keys, indent=2))
    else:
        print(aligned(describe_comparison(result)))
    if not result.agree:
        raise typer.Exit(1)
