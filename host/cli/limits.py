"""The options that give a cell's limits."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

VoltageMin = Annotated[float | None, typer.Option(metavar="V", help="Limit: the discharge's cut-off.")]
VoltageMax = Annotated[float | None, typer.Option(metavar="V", help="Limit: the voltage at which a charge ends.")]
DischargeCurrent = Annotated[float | None, typer.Option(metavar="A", help="Limit: the largest discharge current.")]
ChargeCurrent = Annotated[float | None, typer.Option(metavar="A", help="Limit: the largest charge current.")]
TaperCurrent = Annotated[float | None, typer.Option(metavar="A", help="Limit: the current at which a charge ends.")]
TemperatureMin = Annotated[float | None, typer.Option(metavar="DEGC", help="Limit: the coldest discharge.")]
TemperatureMax = Annotated[float | None, typer.Option(metavar="DEGC", help="Limit: the hottest discharge.")]
ChargeTemperatureMin = Annotated[float | None, typer.Option(metavar="DEGC", help="Limit: the coldest charge.")]
ChargeTemperatureMax = Annotated[float | None, typer.Option(metavar="DEGC", help="Limit: the hottest charge.")]


def given(**limits: float | None) -> dict[str, float]:
    """Those that the user gave."""
    return {key: value for key, value in limits.items() if value is not None}


def from_options(values: Mapping[str, Any]) -> dict[str, float]:
    """The limits that the user gave, by their keys in a cell file. `values` is a command's parameters by name."""
    from bms_core.cell.schema import LIMIT_KEYS

    return given(**{key: values[key.rpartition("_")[0]] for key in LIMIT_KEYS})
