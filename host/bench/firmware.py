"""Put the rig's sketch where a user can open, change and flash it."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

from bms_core import InputError

from ..arduino import build_sketch
from ..sources import HIL


def build_rig(folder: Path) -> tuple[Path, str]:
    """Copy the sketch into `folder`, unless it is there, and compile that copy. Return the hex file and its size."""
    sketch = folder / "bms_rig"
    try:
        if not sketch.exists():
            shutil.copytree(HIL / "bms_rig", sketch, copy_function=shutil.copyfile)
        with tempfile.TemporaryDirectory() as scratch:
            elf, size = build_sketch(sketch, Path(scratch))
            for suffix in (".elf", ".hex"):
                shutil.copyfile(elf.with_suffix(suffix), folder / f"bms_rig{suffix}")
    except OSError as error:
        raise InputError(f"{folder}: cannot write ({error.strerror}). Choose another folder.") from None
    return folder / "bms_rig.hex", size
