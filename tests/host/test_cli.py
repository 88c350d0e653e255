import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from cells import at_25_degc, drive, plain_cell, simulate, write_csv
from command import bms
from typer.testing import CliRunner

from bms_core import Samples, load_cell, save_cell
from bms_core.gauge.native import NativeEngine
from bms_host import write_log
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
    assert "temperatures other than 25 degC" in fitted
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


def test_a_log_that_is_cut_in_two_goes_on_from_its_saved_state_with_the_same_rows(folder):
    lines = (folder / "log.csv").read_text().splitlines(keepends=True)
    (folder / "first.csv").write_text("".join(lines[:2000]))
    (folder / "second.csv").write_text("".join(lines[:1] + lines[2000:]))
    bms("replay", "log.csv", "--cell", "cell.toml", "-o", "whole.csv")
    bms("replay", "first.csv", "--cell", "cell.toml", "--save-state", "state.bin")
    both = ("--load-state", "state.bin", "--save-state", "state.bin")
    assert "went on" in bms("replay", "second.csv", "--cell", "cell.toml", *both, "-o", "rest.csv").stdout
    assert (folder / "rest.csv").read_text().splitlines()[1:] == (folder / "whole.csv").read_text().splitlines()[2000:]
    assert "another cell" in bms("replay", "second.csv", "--cell", "samsung_20r", *both, status=2).stderr


def test_a_log_with_a_voltage_for_each_cell_is_a_string(folder):
    rows = "".join(f"{second},0,3.48,3.84\n" for second in range(60))
    (folder / "pack.csv").write_text("Test Time / s,Current / A,Cell 1 Voltage / V,Cell 2 Voltage / V\n" + rows)
    arguments = ("replay", "pack.csv", "--cell", "cell.toml", "-o", "out.csv")
    assert "cell 1 empties first; cells to bleed: 2" in bms(*arguments, "--save-state", "state.bin").stdout
    bms(*arguments, "--load-state", "state.bin", "--report", "pack.html")
    last = list(csv.DictReader((folder / "out.csv").read_text().splitlines()))[-1]
    found = [
        float(last[key]) for key in ("SOC / %", "Cell 1 SOC / %", "Cell 2 SOC / %", "Cell 2 Bleed", "Weakest Cell")
    ]
    assert found == pytest.approx([100 * 0.4 / 0.7, 40, 70, 1, 1], abs=0.05)


def test_a_scaled_preset_has_the_same_voltage_at_the_same_c_rate_and_says_what_it_costs(folder):
    assert "costs accuracy" in bms("cell", "scale", "cell.toml", "--capacity", 0.04, "-o", "small.toml").stdout
    small = load_cell("small.toml")
    assert (small.model.r0_ohm[0][0], small.limits.discharge_current_a) == (0.05 * 50, 10 / 50)
    assert "voltage_min_v" in small.limits.inferred
    assert "trips beyond -0.2 A after 2 s" in bms("cell", "show", "small.toml").stdout
    assert "capacity_ah" in bms("cell", "scale", "cell.toml", "--capacity", -1, "-o", "bad.toml", status=2).stderr


def test_what_we_write_passes_the_formats_own_validator(folder, need):
    need("import bdf")
    import bdf
    import pandas as pd

    bms("convert", "log.csv", "-o", "converted.csv")
    bms("replay", "log.csv", "--cell", "cell.toml", "-o", "replayed.csv")
    bms("bench", "pulse", "--port", "sim://nimh_6s?soc=5", "--cell", "nimh_6s", "-o", "bench.csv")
    for name in ("converted", "replayed", "bench"):
        assert bdf.validate(pd.read_csv(f"{name}.csv"))["ok"]
    assert not bdf.validate(pd.read_csv("bench.csv").drop(columns="Voltage / V"))["ok"]


def test_a_cyclers_workbook_that_begins_with_a_charge_is_fitted_as_it_is(data, folder):
    bms("fit", data / "formats/arbin/SP20-2_DST_80SOC.xls", "--capacity", 2, "-o", "arbin.toml")
    fitted, preset = (at_25_degc(load_cell(name), "ocv_v")([0.2, 0.5, 0.75]) for name in ("arbin.toml", "samsung_20r"))
    assert fitted == pytest.approx(preset, abs=0.02)


def test_a_replay_never_replaces_a_measured_log_unasked(folder):
    before = write_csv(folder / "other.csv", simulate(plain_cell(), *drive(2.0, 50), 1.0)[0]).read_bytes()
    assert "--overwrite" in bms("replay", "log.csv", "--cell", "cell.toml", "-o", "other.csv", status=2).stderr
    assert (folder / "other.csv").read_bytes() == before


def test_a_log_that_does_not_start_full_is_placed_by_its_counter_or_questioned(folder):
    samples, soc = simulate(plain_cell(), *drive(2.0, 3000), 0.8)
    columns = (samples.time_s, samples.current_a, samples.voltage_v)
    write_log("counted.csv", Samples(*columns, net_capacity_ah=2 * (soc - 1)))
    write_log("plain.csv", Samples(*columns))
    bms("fit", "log.csv", "counted.csv", "--capacity", 2, "-o", "both.toml")
    assert at_25_degc(load_cell("both.toml"), "ocv_v")(0.6) == pytest.approx(3.72, abs=0.003)
    done = bms("fit", "log.csv", "plain.csv", "--capacity", 2, "-o", "wrong.toml")
    assert "--soc0" in done.stdout
    assert "plain.csv starts at only 3.960 V" in done.stderr


@pytest.mark.parametrize(
    ("times", "current", "words"),
    [
        (lambda t: t + 4e6 * (t > 11), 1, "gap of 1.11e+03 h"),
        (lambda t: 0 * t, 1, "the same"),
        (lambda t: t, 1e-3, "units"),
    ],
)
def test_a_long_gap_or_a_wrong_unit_is_warned_of(folder, times, current, words):
    samples = simulate(plain_cell(), np.arange(5000.0), -1.0, 1.0)[0]
    write_log("odd.csv", Samples(times(samples.time_s), current * samples.current_a, samples.voltage_v))
    done = bms("replay", "odd.csv", "--cell", "cell.toml")
    assert words in done.stdout + done.stderr
