import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from cells import drive, plain_cell, simulate, write_csv
from command import bms
from typer.testing import CliRunner

from bms_core import load_cell, save_cell
from bms_core.gauge.native import NativeEngine
from bms_host.cli import app

HEADER = "Test Time / s,Current / A,Voltage / V,Surface Temperature / degC\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv("log.csv", simulate(plain_cell(), *drive(2.0, 5000), 1.0)[0])
    save_cell(plain_cell(), "cell.toml")
    return tmp_path


def test_a_log_is_fitted_replayed_and_compared(folder):
    fitted = bms("fit", "log.csv", "--capacity", 2, "--voltage-min", 3, "-o", "mine.toml").stdout
    assert "temperatures below 25 and above 25 degC" in fitted
    assert "--voltage-max 4.2" in fitted
    assert load_cell("mine.toml").limits.voltage_min_v == 3

    truth = 100 * simulate(plain_cell(), *drive(2.0, 5000), 1.0)[1]
    assert (
        f"{truth[-1]:.1f} % +/-"
        in bms("replay", "log.csv", "--cell", "mine.toml", "--soc0", 60, "-o", "out.csv").stdout
    )
    rows = list(csv.DictReader((folder / "out.csv").read_text().splitlines()))
    assert np.array([row["SOC / %"] for row in rows], float)[300:] == pytest.approx(truth[300:], abs=0.2)
    assert np.array([row["Counted SOC / %"] for row in rows], float) == pytest.approx(truth - 40, abs=1e-4)

    verdicts = json.loads(bms("compare", "log.csv", "--cell", "mine.toml", "--json").stdout)["verdicts"]
    assert [(v["engine"], v["exact"], v["mismatch"]) for v in verdicts] == [
        ("reference", True, None),
        ("float", False, None),
    ]


def test_a_mismatch_is_named_and_exits_with_1(folder, monkeypatch):
    run = NativeEngine.run

    def one_bit_off(self, records, states):
        readings = run(self, records, states)
        readings["counted_ppm"][0] ^= 1
        return readings

    monkeypatch.setattr(NativeEngine, "run", one_bit_off)
    result = CliRunner().invoke(app, ["compare", "log.csv", "--cell", "cell.toml", "--soc0", "50"])
    assert result.exit_code == 1
    assert "sample 0 (0 s) in counted_ppm: c has 500001, reference has 500000" in result.stdout


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("log.csv", None, "log.csv"),
        ("log.csv", "", "log.csv"),
        ("log.csv", "a,b\n1,2\n", "log.csv"),
        ("log.csv", HEADER + "0,0,3.7,25\n1,NaN,3.7,25\n2,0,3.7,25\n", "line 3"),
        ("log.csv", HEADER + "0,0,12.6,25\n1,0,12.6,25\n", "Choose the right cell"),
        ("cell.toml", None, "samsung_20r"),
        ("cell.toml", "", "cell.toml: the cell file is empty"),
        ("cell.toml", "format = 1\nname = ", "cell.toml: this is not valid TOML"),
    ],
)
def test_bad_input_gets_a_short_message_and_no_output(folder, name, content, message):
    (folder / name).unlink()
    if content is not None:
        (folder / name).write_text(content)
    before = sorted(folder.iterdir())
    done = bms("replay", "log.csv", "--cell", "cell.toml", "-o", "out.csv", status=2)
    assert message in done.stderr
    assert len(done.stderr.splitlines()) <= 2
    assert sorted(folder.iterdir()) == before


def test_an_input_is_never_overwritten(folder):
    before = (folder / "log.csv").read_bytes()
    assert "overwrite" in bms("fit", "log.csv", "--capacity", 2, "-o", "./log.csv", status=2).stderr
    assert (folder / "log.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [("--help", {"numpy"}), ("replay log.csv --cell cell.toml -o out.csv", {"numba", "scipy", "plotly"})],
)
def test_commands_load_only_what_they_need(folder, arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "bms_host", *arguments.split()]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.split("|")[-1].strip() for line in lines}
    assert "typer" in loaded
    assert not loaded & unwanted
