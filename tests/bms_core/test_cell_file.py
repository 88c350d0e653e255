import os

import pytest
import tomli_w
from cells import plain_cell, plain_keys

from bms_core import InputError, load_cell, preset_names, save_cell
from bms_core.textfile import replacing


@pytest.mark.parametrize("name", preset_names())
def test_a_saved_cell_loads_unchanged(name, tmp_path):
    cell = load_cell(name).model_copy(update={"name": 'Zelle "\u00e4" \\ \n[x]'})
    save_cell(cell, tmp_path / "cell.toml")
    assert load_cell(tmp_path / "cell.toml") == cell


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_loads(encoding, tmp_path):
    path = tmp_path / "cell.toml"
    path.write_text(tomli_w.dumps(plain_keys(name="Zelle \u00e4 25 \u00b0C")), encoding=encoding, newline="\r\n")
    assert load_cell(path) == plain_cell(name="Zelle \u00e4 25 \u00b0C")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("capacity_ah", -2, "capacity_ah is -2"),
        ("capacity_ah", "2", "capacity_ah is '2'"),
        ("capacity_ah", float("nan"), "capacity_ah is nan"),
        ("capacity_ah", None, "capacity_ah is missing"),
        ("capacity_mah", 2000, "capacity_mah is unknown"),
        ("format", 99, "Update bms-core"),
        ("format", None, "format is missing"),
        ("limits.voltage_min_v", 4.3, r"voltage_min_v \(4.3\) must be below voltage_max_v"),
        ("limits.inferred", ["colour"], "colour"),
        ("model.ocv_v", [[4.2, 3.0]], "ocv_v falls at 100 %"),
        ("model.ocv_v", [[3.0, 3.5, 4.2]], "ocv_v must have 1 row"),
        ("model.r0_ohm", [[0.05, -0.05]], r"model.r0_ohm\[0\]\[1\] is -0.05"),
        ("model.r0_ohm", [[50, 50]], "r0_ohm or r1_ohm at a current of 1C drops 100 V"),
        ("model.soc_pct", [100, 0], "soc_pct must rise"),
        ("noise.fast_ohm", [[0.01]], "noise.fast_ohm must have"),
    ],
)
def test_an_impossible_file_is_refused_by_key(key, value, message, tmp_path):
    keys = plain_keys()
    *section, last = key.split(".")
    holder = keys[section[0]] if section else keys
    holder.pop(last, None)
    holder |= {} if value is None else {last: value}
    (tmp_path / "cell.toml").write_text(tomli_w.dumps(keys))
    with pytest.raises(InputError, match=f"cell.toml: .*{message}"):
        load_cell(tmp_path / "cell.toml")


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "cell.toml"
    path.write_text("old")
    with pytest.raises(InputError, match="No space left"), replacing(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, os.strerror(28))
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("cell.toml", "old")]
