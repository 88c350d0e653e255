"""Gauging with no current sensor. `test_weeks.py` has the long runs."""

import numpy as np
import pytest
from cells import changed, drive, plain_cell, simulate
from particles import LFP, NMC
from product import Product
from scenarios import grade, runs
from weeks import fitted, live

from bms_core import Charger, Fault, Flag, Gauge, InputError, Resume, Samples, compare, load_cell, replay

CELL = plain_cell()


@pytest.mark.parametrize("engine", ["c", "reference", "float"])
def test_a_lasting_step_of_the_voltage_closes_with_the_time_constant_worked_out_by_hand(engine):
    # The cell is a capacitor of 7200 As / 1.2 V = 6000 F behind 50 mOhm, so the time constant is 300 s.
    samples = Samples(np.arange(301), np.zeros(301), np.append(3.72, np.full(300, 3.6)))
    trace = replay(plain_cell(r1_ohm=0.0), samples, engine=engine, voltage_only=True)
    assert trace.soc[-1] == pytest.approx(0.5 + 0.1 / np.e, abs=2e-4)
    assert Flag.NO_CURRENT in trace[-1].flags


@pytest.mark.parametrize("dt_s", [60, 3600, 30 * 86_400 / 2])
def test_no_step_is_long_enough_to_overshoot(dt_s):
    socs = replay(CELL, Samples(dt_s * np.arange(9), np.zeros(9), [4.08, *[3.3] * 8]), voltage_only=True).soc
    assert np.diff(socs).max() < 1e-4
    assert socs.min() > 0.2499


@pytest.mark.parametrize("every", [30, 720], ids=["hourly", "daily"])
@pytest.mark.parametrize("chemistry", [NMC, LFP], ids=["NMC", "LFP"])
def test_a_node_that_seldom_wakes_still_gets_an_honest_bound(chemistry, every):
    log, soc = live(chemistry, "node")
    seldom = Samples(log.time_s[5::every], log.current_a[5::every], log.voltage_v[5::every])
    trace = replay(fitted(chemistry), seldom, voltage_only=True)
    assert np.mean(np.abs(trace.soc - soc[5::every]) <= trace.soc_bound) > 0.95


def test_the_samples_current_is_ignored():
    samples, _ = simulate(CELL, *drive(2.0, 600), 0.8)
    wild = changed(samples, current_a=50 - samples.current_a)
    assert np.array_equal(*(replay(CELL, log, voltage_only=True).reports for log in (samples, wild)))


@pytest.mark.parametrize("age", [{}, {"health": 0.75, "resistance": 2.0}], ids=["new", "worn"])
@pytest.mark.parametrize("name", ["samsung_20r", "panasonic_pf", "a123_lfp"])
def test_the_bound_holds_under_a_load_and_a_charge_and_no_fault_trips(name, age):
    product = Product(name, 0.9, **age).run(-0.3, 6000, 5).run(0, 1800, 5)
    product.charge(0.4, product.cell.limits.voltage_max_v, 0.05, 5)
    trace = replay(product.cell, product.log(), voltage_only=True)
    assert np.mean(np.abs(trace.soc - product.socs) <= trace.soc_bound) > (0.95 if age else 0.99)
    assert not trace.battery.faults.any()


def test_the_chargers_pin_says_when_the_cell_is_full_but_is_not_believed_far_below_the_top():
    for volts, full in ((4.1, True), (3.8, False)):
        gauge = Gauge(CELL, voltage_only=True)
        gauge.step(0, 0, volts, charger=Charger.ON)
        reading = gauge.step(1, 0, volts, charger=Charger.DONE)
        assert (Flag.FULL in reading.flags, reading.soc == 1) == (full, full)


def test_with_the_pin_off_a_voltage_that_recovers_after_a_load_is_no_charge():
    log = Product("samsung_20r", 0.7, resistance=1.5).run(-1, 600).run(0, 3600).log()
    battery = replay(load_cell("samsung_20r"), log, voltage_only=True, charger=Charger.OFF).battery
    assert set(battery.time_to_full_s) == {-1}
    assert replay(load_cell("samsung_20r"), log, voltage_only=True).battery.time_to_full_s.max() > 0


def test_a_voltage_that_collapses_to_the_cut_off_allows_less_than_the_current_that_did_it():
    product = Product("samsung_20r", 0.3, resistance=2)
    while product.voltage_v > product.cell.limits.voltage_min_v:
        product.run(-1, 1)
    assert replay(product.cell, product.log(), voltage_only=True)[-1].battery.discharge_limit_a < 2


def test_the_voltage_limits_still_protect():
    samples = Samples(np.arange(10), np.zeros(10), np.repeat([3.2, 2.9], 5))
    assert replay(CELL, samples, voltage_only=True)[-1].battery.faults == Fault.UNDERVOLTAGE


def test_a_saved_state_goes_on_bit_for_bit():
    samples, _ = simulate(CELL, *drive(2.0, 400), 0.8)
    first, rest = (Samples(samples.time_s[k], samples.current_a[k], samples.voltage_v[k]) for k in np.s_[:150, 150:])
    running = Gauge(CELL, voltage_only=True)
    running.run(first)
    resumed = Gauge(CELL, voltage_only=True, resume=Resume(running.save()))
    assert np.array_equal(resumed.run(rest).reports, running.run(rest).reports)


@pytest.mark.parametrize("charger", [4, [0, 1], -1])
def test_an_impossible_status_is_refused(charger):
    with pytest.raises(InputError, match="0 unknown, 1 off"):
        replay(CELL, Samples([0, 1, 2], [0] * 3, [3.6] * 3), voltage_only=True, charger=charger)


@pytest.mark.parametrize(("name", "most"), [("samsung_20r", 0.39), ("panasonic_pf", 1.32), ("a123_lfp", 0.26)])
def test_on_measured_drives_the_bound_is_honest_and_the_engines_agree(data, name, most):
    cell = load_cell(name)
    drives = runs(data, name, "wrong")
    rmse, inside, _ = np.mean([grade(cell, samples, None, truth, voltage_only=True) for samples, _, truth in drives], 0)
    assert rmse < most
    assert inside > 0.95
    assert all(compare(cell, samples, voltage_only=True).agree for samples, *_ in drives)
