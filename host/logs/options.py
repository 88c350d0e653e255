"""What a user can say about a log that the file does not."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LogOptions:
    """The options `--columns`, `--invert-current`, `--temperature` and `--sheet`.

    `columns` is positional, `time_ms,voltage_v,-,current_ma`, or by header, `time_ms=Millis,current_ma=I`.
    `temperature_degc` is used only when the log has no temperature. With `voltage_only`, the log needs no current:
    one that it has is left out, and a charger's status is read instead.
    """

    columns: str | None = None
    invert_current: bool = False
    temperature_degc: float | None = None
    sheet: str | None = None
    voltage_only: bool = False


AUTOMATIC = LogOptions()
