"""The error that bad input raises."""


class InputError(ValueError):
    """A file, an array or an argument cannot be used. The message names the place and the remedy."""
