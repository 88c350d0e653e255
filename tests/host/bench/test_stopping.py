"""However `bms bench` ends, the load goes off and the log is whole. These use a real pseudo-terminal."""

import math
import re
import resource
import signal
import subprocess
import sys
import time

import pytest
from command import BMS, bms
from rigs import running, served, table

from bms_host import read_log


def wait_for_rows(path, rows):
    deadline = time.monotonic() + 60
    while not path.exists() or path.read_text().count("\n") <= rows:
        assert time.monotonic() < deadline
        time.sleep(0.02)


def bench(port, log, **keywords):
    arguments = ["bench", "pulse", "--port", port, "--cell", "nimh_6s", "-o", log]
    return running(*BMS, *arguments, stderr=subprocess.PIPE, **keywords)


def rig_states(rig):
    """The rig's time at which it was armed, and its next state with that state's time."""
    (armed_s, _), (off_s, state) = (re.match(r"(\S+) s: (.*)", rig.stdout.readline()).groups() for _ in range(2))
    return float(armed_s), float(off_s), state


@pytest.mark.parametrize(
    ("number", "status", "state"),
    [(signal.SIGINT, 130, "disarmed"), (signal.SIGTERM, 130, "disarmed"), (signal.SIGKILL, -9, "no heartbeat")],
)
def test_after_a_signal_the_load_is_off_within_two_seconds_of_the_last_row(number, status, state, tmp_path):
    log = tmp_path / "log.csv"
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with served("--cell", "nimh_6s", "--speed", 10) as (rig, port), bench(port, log, **default) as host:
        wait_for_rows(log, 14)
        host.send_signal(number)
        assert host.wait() == status
        assert "Traceback" not in host.stderr.read()
        armed_s, off_s, found = rig_states(rig)
    samples = read_log(log).samples
    assert found == state
    assert samples.current_a[-1] < -2
    assert off_s - (math.ceil(armed_s) + samples.time_s[-1]) <= 2  # The rig samples on its whole seconds.
    assert log.read_text().endswith("\n")


def test_a_pulled_cable_gives_a_message_and_an_intact_log(tmp_path):
    log = tmp_path / "log.csv"
    with (
        served("--cell", "nimh_6s", "--speed", 50, "--options", "fault=unplug@20") as (_, port),
        bench(port, log) as host,
    ):
        assert host.wait() == 3
        assert "Check the cable" in host.stderr.read()
    assert len(read_log(log).samples) > 5


def test_a_full_disk_stops_the_run_with_the_load_off_and_whole_rows(tmp_path):
    log = tmp_path / "log.csv"
    full = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))}
    with served("--cell", "nimh_6s", "--speed", 50) as (rig, port), bench(port, log, **full) as host:
        assert host.wait() == 2
        assert "cannot write" in host.stderr.read()
        assert rig_states(rig)[2] == "disarmed"
    assert log.read_text().endswith("\n")
    assert len(table(log)["SOC"]) > 15


def test_an_existing_log_is_never_overwritten_unasked(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("a week's work")
    arguments = ["bench", "pulse", "--port", "sim://nimh_6s?soc=5", "--cell", "nimh_6s", "-o", log]
    assert "--overwrite" in bms(*arguments, status=2).stderr
    assert log.read_text() == "a week's work"
    bms(*arguments, "--overwrite")
    assert len(read_log(log).samples) > 100


def test_a_missing_or_wrong_port_lists_the_ports(tmp_path):
    arguments = ["bench", "pulse", "--cell", "nimh_6s", "-o", tmp_path / "log.csv"]
    assert re.search("Ports found|No serial port", bms(*arguments, status=2).stderr)
    assert re.search("no such port.*(found)", bms(*arguments, "--port", tmp_path / "absent", status=3).stderr)


def test_the_fixture_reaches_a_rig_with_one_option(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        "def test_rest(bench):\n"
        "    outcome = bench({'steps': [{'kind': 'rest', 'duration_s': 2}]})\n"
        "    assert outcome.tally.voltage_max_v > 8\n"
    )
    with served("--cell", "nimh_6s", "--speed", 50) as (rig, port):
        options = [f"--bms-port={port}", "--bms-cell=nimh_6s"]
        subprocess.run([sys.executable, "-m", "pytest", "-q", *options], cwd=tmp_path, check=True)
        assert rig_states(rig)[2] == "disarmed"
