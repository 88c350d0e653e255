"""A series string."""

import numpy as np
import pytest
from cells import plain_cell, simulate
from product import Product

from bms_core import Fault, Gauge, load_cell, replay_string

CELL = plain_cell()


def string(capacities_ah, socs, time_s, current_a):
    runs = [
        simulate(plain_cell(capacity_ah=ah), time_s, current_a, soc)
        for ah, soc in zip(capacities_ah, socs, strict=True)
    ]
    voltages_v = np.transpose([samples.voltage_v for samples, _ in runs])
    return (
        replay_string([Gauge(CELL) for _ in runs], runs[0][0], voltages_v),
        np.transpose([soc for _, soc in runs]),
        voltages_v,
    )


def test_a_string_of_16_unequal_cells_reads_empty_when_its_weakest_cell_is():
    rng = np.random.default_rng(1)
    capacities_ah, socs = rng.uniform(1.9, 2.1, 16), rng.uniform(0.8, 0.95, 16)
    weakest = np.argmin(capacities_ah * socs)
    time_s = np.arange(0, capacities_ah[weakest] * socs[weakest] * 3600 / 0.4, 5)
    found, truth, voltages_v = string(capacities_ah, socs, time_s, np.where(time_s > 0, -0.4, 0))
    assert found.weakest[-1] == weakest
    assert found.pack.soc[-1] < 0.015 < 0.06 < truth[-1].mean()
    cut_off = np.argmax(voltages_v.min(axis=1) < 3.0)
    battery = found.pack.battery
    assert battery.display[cut_off - 200] > 0.03
    assert battery.display[cut_off + 2] == battery.may_discharge[cut_off + 2] == 0
    assert (battery.faults[-1], battery.may_charge[-1]) == (Fault.UNDERVOLTAGE, 1)


def test_the_usable_soc_and_the_cells_to_bleed_are_as_worked_out_by_hand():
    found, _, _ = string([2.0] * 4, [0.4, 0.405, 0.5, 0.7], np.arange(300.0), 0.0)
    # It can give 40 % and take 30 %.
    assert found.pack.soc[-1] == pytest.approx(0.4 / 0.7, abs=0.001)
    assert found.pack[-1].battery.capacity_ah == pytest.approx(1.4, abs=0.002)
    assert found.bleed[-1].tolist() == [False, False, True, True]


def test_no_cell_is_bled_while_one_is_below_its_cut_off():
    found, _, _ = string([2.0] * 2, [0.03, 0.7], np.arange(60.0), np.repeat([0.0, -1.0], 30))
    assert found.bleed[[29, 59], 1].tolist() == [True, False]


@pytest.mark.parametrize(("name", "error_v"), [("a123_lfp", 0.005), ("a123_lfp", 0.003), ("samsung_20r", 0.008)])
@pytest.mark.parametrize("start", [{}, {"soc0": 0.6, "soc0_bound": 0.02}], ids=["unknown start", "known start"])
def test_equal_cells_are_not_bled_for_their_sensors_errors(name, error_v, start):
    product = Product(name, 0.6)
    for _ in range(5):
        product.run(-0.02, 16 * 3600, 60).run(0.04, 8 * 3600, 60)
    log = product.log()
    gauges = [Gauge(product.cell, **start) for _ in range(3)]
    assert not replay_string(gauges, log, log.voltage_v[:, None] + [0, error_v, -error_v]).bleed.any()


def test_an_lfp_cell_that_really_is_fuller_is_bled_once_it_leaves_the_plateau():
    logs = [Product("a123_lfp", soc).run(0.1, 3.95 * 3600, 30).run(0, 3600, 30).log() for soc in (0.6, 0.1)]
    found = replay_string(
        [Gauge(load_cell("a123_lfp")) for _ in logs], logs[0], np.transpose([x.voltage_v for x in logs])
    )
    assert found.bleed[-1].tolist() == [True, False]
