"""Results in words, for the terminal and for reports."""

from .text import aligned, duration

__all__ = ["aligned", "duration"]
