"""The boundary around other libraries' parsers of binary files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from bms_core.errors import InputError


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """On damaged bytes these raise errors of any type, and Rust's panics are not even an `Exception`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        raise InputError(f"it is not a readable {kind}. Save it again, or export it as CSV.") from None
