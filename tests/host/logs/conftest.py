import pytest

from bms_host.logs import LogOptions, read_log


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    """Read text or bytes as a log, with the given options."""
    return lambda content, **options: read_log(save(content), LogOptions(**options))
