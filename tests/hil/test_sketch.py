"""The compiled sketch itself, on an emulated Uno."""

import re

import numpy as np
import pytest
from cells import plain_cell
from command import bms
from rigs import draw, plan, table

from bms_core import InputError, load_cell, save_cell
from bms_host import Stop, run_bench
from bms_host.bench.link import Link
from bms_host.bench.wire import RigState

CAPACITY_AH = 0.002
PLAN = """
period_s = 0.2
steps = [
    { kind = "rest", duration_s = 1 },
    { kind = "pulse", current_a = -1.0, on_s = 1, off_s = 0.6, until = { cutoff = true } },
    { kind = "rest", duration_s = 0.6 },
]
"""


@pytest.fixture(scope="module")
def sketch(uno, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    assert "bytes" in bms("rig", "build", "-o", folder).stdout
    assert (folder / "bms_rig.hex").read_text().startswith(":10")
    return folder / "bms_rig.elf"


def test_it_completes_a_plan_under_bms_bench(uno, sketch, tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    save_cell(plain_cell(), tmp_path / "cell.toml")
    with uno(sketch, CAPACITY_AH) as (_, port):
        arguments = ["plan.toml", "--port", port, "--cell", "cell.toml", "--voltage-min", 3.4, "-o", "log.csv"]
        done = bms("bench", *arguments, cwd=tmp_path)
    assert "having reached the cut-off" in done.stdout
    assert "not calibrated" in done.stderr
    log = table(tmp_path / "log.csv")
    assert log["Voltage"][0] == pytest.approx(3.0 + 1.2 * 0.9, abs=0.01)
    assert np.allclose(log["Surface Temperature"], 25, atol=0.2)
    assert np.median(log["Current"][log["Setpoint"] < 0]) == pytest.approx(-1, abs=0.01)
    # The cut-off comes at 3.4 V = 3.0 V + 1.2 V * SOC - 0.05 Ohm * 1 A, so at 37.5 %.
    drawn_ah = -np.sum(log["Current"][1:] * np.diff(log["Test Time"])) / 3600
    assert drawn_ah == pytest.approx((0.9 - 0.375) * CAPACITY_AH, rel=0.03)


def test_a_real_rig_is_never_armed_with_inferred_limits(uno, sketch):
    with uno(sketch, CAPACITY_AH) as (process, port):
        with pytest.raises(InputError, match=r"inferred limits.*--discharge-current"):
            run_bench("pulse", port, load_cell("samsung_20r"))
        process.kill()
        assert "load on" not in process.stdout.read()


def test_a_watchdog_reset_ends_with_the_load_off_and_no_boot_loop(uno, sketch):
    with uno(sketch, 1.0, 0.7) as (process, port):
        outcome = run_bench(plan(draw(30), period_s=0.2), port, plain_cell())
        with Link(port) as link:
            frames = [link.sample(-1_000_000) for _ in range(3)]
        process.kill()
        events = re.findall(r"^(load o\w+|hang|reset \d+) at (\S+)", process.stdout.read(), re.MULTILINE)
    assert outcome.stop == Stop.FAILED
    assert "restarted" in outcome.reason
    assert [name for name, _ in events] == ["load on", "hang", "reset 1", "load off"]
    assert float(events[3][1]) - float(events[1][1]) < 0.3
    assert {frame.state for frame in frames} == {RigState.DISARMED}
