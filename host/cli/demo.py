"""`bms demo`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from .options import make_folder
from .terminal import progress_bar

_CELL = "samsung_20r"
_TRUE_SOC, _GUESS = 0.9, 0.5
_PLAN = {"steps": [{"kind": "profile", "file": "<dst>", "scale": 10.0, "count": 30}]}


def demo(
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="Keep the log and a report in this folder.")
    ] = None,
) -> None:
    """Gauge a simulated cell from a wrong start, and check the C kernel against its two references.

    \b
    Example:
      bms demo -o demo
    """
    from bms_core import compare, load_cell, replay

    from ..bench.run import run_bench
    from ..logs import read_log
    from ..summary import aligned
    from ..summary.compare import describe_comparison
    from ..summary.gauge import describe_replay

    cell, port = load_cell(_CELL), f"sim://{_CELL}?soc={100 * _TRUE_SOC:g}"
    with tempfile.TemporaryDirectory() as scratch:
        folder = output or Path(scratch)
        make_folder(folder)
        outcome = run_bench(_PLAN, port, cell, folder / "demo.csv", soc0=_GUESS, overwrite=True)
        log = read_log(folder / "demo.csv")
    with progress_bar("Compiling the references, once", at_once=True):
        comparison = compare(cell, log.samples, _GUESS)
    trace = replay(cell, log.samples, _GUESS)
    told = f"{100 * _GUESS:.0f} %, while the cell was at {100 * _TRUE_SOC:.0f} %"
    lines = [("Bench", f"a simulated {_CELL} cell under the Dynamic Stress Test, over the rig's serial protocol")]
    shown = ("Log", "SOC at start", "SOC at end", "Counting alone", "True SOC")
    described = [line for line in describe_replay(cell, log.samples, trace, log.true_soc) if line[0] in shown]
    lines += [described[0], ("Gauge was told", told), *described[1:], *describe_comparison(comparison)]
    if output:
        from ..report.gauge import demo_report
        from ..report.page import write_report

        write_report(output / "demo.html", demo_report(log, trace, comparison, lines), [_CELL])
        lines.append(("Wrote", f"{output / 'demo.csv'} and {output / 'demo.html'}"))
    print(aligned(lines))
    if not (comparison.agree and outcome.passed):
        raise typer.Exit(1)
