"""The display and the times. `plain_cell` is 3.0 V + 1.2 V * SOC behind 50 and 30 mOhm."""

import numpy as np
import pytest
from cells import changed, drive, plain_cell, simulate

from bms_core import Samples, load_cell, replay
from bms_host import read_log

CELL = plain_cell()


def steady(current_a, seconds, soc0=1.0, step_s=1.0):
    time_s = np.arange(0, seconds, step_s)
    return simulate(CELL, time_s, np.where(time_s > 0, current_a, 0), soc0)[0]


def assert_steady(samples, display):
    change = 100 * np.diff(display)
    assert change[samples.current_a[1:] <= 0].max() <= 0
    assert (-change <= samples.dt_s[1:] + 1e-4).all()


@pytest.mark.parametrize("step_s", [0.1, 1.0, 30.0])
@pytest.mark.parametrize("current_a", [-1.0, -4.0])
def test_it_reaches_zero_at_the_cut_off_of_the_present_load_and_foresees_when(current_a, step_s):
    empty = -0.08 * current_a / 1.2
    end_s = (1 - empty) * 7200 / -current_a
    samples = steady(current_a, end_s + 2 * step_s + 3, step_s=step_s)
    battery, half = replay(CELL, samples).battery, len(samples) // 2
    assert_steady(samples, battery.display)
    assert battery.display[half] == pytest.approx(0.5, abs=0.03)
    assert battery.time_to_empty_s[half] == pytest.approx(end_s - samples.time_s[half], rel=0.02)
    assert (battery.display[-1], battery.time_to_full_s[half]) == (0, -1)


def test_it_never_rises_through_the_regeneration_of_a_drive():
    samples, _ = simulate(CELL, *drive(2.0, 4000), 0.95)
    display = replay(CELL, samples).battery.display
    assert np.diff(display).max() <= 0
    assert_steady(samples, display)


def test_a_brief_dip_to_the_cut_off_leaves_it_and_a_long_one_empties_it():
    samples = steady(-1.0, 1200)
    for seconds, least, most in ((5, 0.75, 1), (120, 0, 0)):
        dip = (samples.time_s > 600) & (samples.time_s <= 600 + seconds)
        dipped = changed(
            samples, current_a=np.where(dip, -9, samples.current_a), voltage_v=np.where(dip, 2.99, samples.voltage_v)
        )
        display = replay(CELL, dipped).battery.display
        assert least <= display[600 + seconds] <= most
        assert np.diff(display)[: 600 + seconds].max() <= 0


def test_time_to_full_foresees_the_constant_voltage_phase_and_the_display_ends_at_100():
    soc, through_r1, rows = 0.2, 0.0, [(0, 0.0, 3.24)]
    while len(rows) < 100 or rows[-1][1] > 0.1:
        inner_v = 3.0 + 1.2 * soc + 0.03 * through_r1
        current_a = min(1.0, (4.2 - inner_v) / 0.05)
        soc, through_r1 = soc + current_a / 7200, through_r1 + (current_a - through_r1) / 40
        rows.append((len(rows), current_a, inner_v + 0.05 * current_a))
    battery = replay(CELL, Samples(*np.transpose(rows))).battery
    for at in (300, 3000, 5500):
        assert battery.time_to_full_s[at] == pytest.approx(len(rows) - at, rel=0.05, abs=120)
    assert np.diff(battery.display).min() >= 0
    assert (battery.display[-1], battery.time_to_full_s[-1], battery.time_to_empty_s[300]) == (1, 0, -1)


@pytest.mark.parametrize("name", ["samsung_20r", "a123_lfp"])
def test_on_measured_logs_it_is_at_most_5_percent_a_minute_before_the_cut_off(data, name):
    for path in sorted(data.glob(f"cells/{name}/check/*.csv")):
        samples = read_log(path).samples
        battery, time_s = replay(load_cell(name), samples).battery, samples.time_s
        half, near = np.searchsorted(time_s, [(time_s[0] + time_s[-1]) / 2, time_s[-1] - 60])
        truth_s = time_s[-1] - time_s[half]
        print(f"{path.name}: {100 * battery.display[near]:.1f} %; {battery.time_to_empty_s[half]} s for {truth_s:.0f}")
        assert battery.display[near] <= 0.05
        assert battery.time_to_empty_s[half] == pytest.approx(truth_s, rel=0.2)
        assert np.diff(battery.display).max() <= 0
        assert_steady(samples, battery.display)


def test_in_the_cold_a_measured_dip_to_the_cut_off_does_not_empty_it(data):
    for path in sorted(data.glob("cells/panasonic_pf/check/*_m*.csv")):
        samples = read_log(path).samples
        assert (samples.voltage_v < 2.51).sum() > 10
        display = replay(load_cell("panasonic_pf"), samples).battery.display
        assert display.min() > 0.05
        assert_steady(samples, display)
