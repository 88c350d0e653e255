"""`bms cell`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import keep_inputs

app = typer.Typer(help="List, show and scale cell files.", no_args_is_help=True)

CellArgument = Annotated[str, typer.Argument(metavar="CELL", help="A cell file or a preset.")]


@app.command("list")
def list_presets() -> None:
    """List the presets.

    \b
    Example:
      bms cell list
    """
    from bms_core import load_cell, preset_names

    from ..summary import aligned

    lines = []
    for cell in map(load_cell, preset_names()):
        volts = f"{cell.limits.voltage_min_v:g} to {cell.limits.voltage_max_v:g} V"
        lines.append((cell.name, f"{cell.capacity_ah:4g} Ah  {volts:13} {cell.source.partition('. ')[0]}"))
    print(aligned(lines))


@app.command()
def show(cell: CellArgument) -> None:
    """Show a cell's source, model, limits and protection.

    \b
    Example:
      bms cell show a123_lfp
    """
    from bms_core import load_cell

    from ..summary import aligned
    from ..summary.cell import describe_cell

    print(aligned(describe_cell(load_cell(cell))))


@app.command()
def scale(
    cell: CellArgument,
    capacity: Annotated[float, typer.Option(metavar="AH", help="The new capacity.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="CELL.toml", help="The cell file to write.")],
    name: Annotated[str | None, typer.Option(help="The cell's name. By default, the output's.")] = None,
    same_cell: Annotated[
        bool, typer.Option("--same-cell", help="It is this very cell, in parallel, so keep the bound as it is.")
    ] = False,
) -> None:
    """Adapt a cell to another capacity of the same chemistry, if you have no test data.

    \b
    Example:
      bms cell scale samsung_20r --capacity 3.0 -o my_cell.toml
    """
    from bms_core import load_cell, save_cell, scale_cell
    from bms_core.cell.scale import OCV_DOUBT, RESISTANCE_DOUBT, scaling_error

    keep_inputs([output], [cell])
    scaled = scale_cell(load_cell(cell), capacity, name or output.stem, same_cell=same_cell)
    save_cell(scaled, output)
    print(f"Wrote {output}, at {capacity:g} Ah.")
    if same_cell:
        print("Equal cells in parallel cost no accuracy, so long as their wiring adds little resistance.")
        return
    rested, loaded = (100 * scaling_error(scaled, rate) for rate in (0, 0.5))
    ocv_mv = 1e3 * OCV_DOUBT * scaled.limits.voltage_max_v
    print(
        "This costs accuracy, because your cell was never measured. "
        f"If its OCV is {ocv_mv:.0f} mV off and its resistance {RESISTANCE_DOUBT:.0%},\n"
        f"the voltage misleads by about {rested:.0f} points at rest and {loaded:.0f} at C/2. "
        "The gauge's bound now allows for that.\n"
        "Check the limits against your datasheet. One discharge and `bms fit` will do better."
    )
