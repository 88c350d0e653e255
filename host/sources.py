"""Where the C sources are: inside the package once it is installed, and beside it in a checkout."""

from pathlib import Path

import bms_core

_HOST, _CORE = Path(__file__).resolve().parent, Path(bms_core.__file__).resolve().parent

KERNEL = (_CORE if (_CORE / "c_kernel").is_dir() else _CORE.parent) / "c_kernel"
HIL = (_HOST if (_HOST / "hil").is_dir() else _HOST.parent) / "hil"
