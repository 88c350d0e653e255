"""Log files: find the table, its columns and their units from the content."""

from .line import LineFormat, parse_columns
from .options import LogOptions
from .read import Log, read_columns, read_log

__all__ = ["LineFormat", "Log", "LogOptions", "parse_columns", "read_columns", "read_log"]
