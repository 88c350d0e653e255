"""The `bms` command, run as a user would."""

import subprocess
import sys

BMS = [sys.executable, "-m", "bms_host"]


def bms(*arguments, status=0, **keywords):
    done = subprocess.run([*BMS, *map(str, arguments)], capture_output=True, text=True, timeout=300, **keywords)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done
