"""Real exports, against values from a separate parser."""

import json

import numpy as np
import pytest

from bms_core import InputError
from bms_host.logs import LogOptions, read_log

MAKERS = [
    "arbin",
    "arduino",
    "basytec",
    "bdf",
    "biologic",
    "digatron",
    "landt",
    "maccor",
    "matlab",
    "neware",
    "novonix",
]


@pytest.mark.parametrize("maker", MAKERS)
def test_exports_give_their_known_rows_and_values(data, maker):
    expected = json.loads((data / "formats/expected.json").read_text(encoding="utf-8"))
    names = [name for name in expected if name.startswith(maker)]
    assert names
    for name in names:
        options = LogOptions("current_ma=current" if maker == "arduino" else None)
        samples = read_log(data / "formats" / name, options).samples
        assert len(samples) == expected[name]["rows"], name
        for row, end in ((0, "first"), (-1, "last")):
            for key, value in expected[name][end].items():
                wanted = 25 if value is None else value
                assert getattr(samples, key)[row] == pytest.approx(wanted, rel=1e-7, abs=1e-9), (name, end, key)


def test_the_arduino_log_names_its_doubt_and_then_its_sign(data):
    path = data / "formats/arduino/LOGGER02.CSV"
    with pytest.raises(InputError, match=r"(?s)A or mA.*--columns.*--invert-current"):
        read_log(path)
    columns = "time_ms,voltage_v,current_ma,-,-,-"
    assert any("--invert-current" in note for note in read_log(path, LogOptions(columns)).notes)
    assert not any("Warning" in note for note in read_log(path, LogOptions(columns, invert_current=True)).notes)


def test_clean_logs_keep_every_value_and_need_no_note(data):
    paths = sorted(data.glob("cells/*/*/*.csv"))
    assert paths
    for path in paths:
        log = read_log(path)
        samples = log.samples
        found = [
            samples.time_s,
            samples.current_a,
            samples.voltage_v,
            samples.temperature_degc,
            samples.net_capacity_ah,
        ]
        assert np.array_equal(np.column_stack(found), np.loadtxt(path, delimiter=",", skiprows=1)), path
        assert log.notes == (), path


def test_an_inverted_drive_cycle_is_noticed(data):
    for path in sorted(data.glob("cells/*/check/*.csv")):
        assert any("Warning" in note for note in read_log(path, LogOptions(invert_current=True)).notes), path
