"""Learned capacity, resistance and cycles."""

import numpy as np
import pytest
from ageing import fresh_cs2, learned_and_measured
from cells import changed, drive, plain_cell, simulate
from product import Product

from bms_core import Cell, Samples, load_cell, replay, scale_cell

MEASURED = Cell.model_validate(
    load_cell("samsung_20r").model_dump() | {"cutoffs": {"temperature_degc": [25], "current_a": [2.0], "soc_pct": [0]}}
)


def cycles(capacity_ah, count, depth=0.6, rest_s=1800):
    """Ten-second samples of rest, a discharge at C/2, rest, and a charge at C/2."""
    leg, rest = np.full(round(depth * 720), capacity_ah / 2), np.zeros(rest_s // 10)
    current_a = np.append(np.tile(np.concatenate([rest, -leg, rest, leg]), count), rest)
    return 10.0 * np.arange(len(current_a)), current_a


@pytest.mark.parametrize("name", ["samsung_20r", "panasonic_pf", "nimh_6s"])
@pytest.mark.parametrize("left", [0.8, 1.0])
def test_a_cell_cycled_only_between_90_and_30_percent_is_learnt_within_5_percent_in_20_cycles(name, left):
    cell = load_cell(name)
    worn = scale_cell(cell, left * cell.capacity_ah, same_cell=True)
    samples, soc = simulate(worn, *cycles(worn.capacity_ah, 20), 0.9)
    noise = np.random.default_rng(0).normal(size=(2, len(samples)))
    noisy = changed(
        samples, current_a=samples.current_a + 0.005 * (1 + noise[0]), voltage_v=samples.voltage_v + 0.002 * noise[1]
    )
    trace = replay(cell, noisy)
    last = trace[-1].battery
    print(f"{name} at {left}: learned {last.health:.3f}, resistance {last.resistance:.2f}")
    assert last.capacity_ah == pytest.approx(worn.capacity_ah, rel=0.05)
    assert last.health == pytest.approx(left, rel=0.05)
    assert last.cycles == pytest.approx(20 * 0.6 * left, rel=0.02)
    assert np.abs(trace.soc - soc)[-1000:].max() < 0.03


@pytest.mark.parametrize("times", [0.7, 1.0, 2.0])
def test_resistance_is_learnt_from_the_steps_of_a_drive(times):
    samples, _ = simulate(plain_cell(r0_ohm=0.05 * times), *drive(2.0, 3000), 0.9)
    assert replay(plain_cell(), samples)[-1].battery.resistance == pytest.approx(times, rel=0.04)


def test_a_charge_that_the_gauge_never_saw_teaches_it_nothing_wrong():
    cell, (time_s, current_a) = plain_cell(), cycles(2.0, 6)
    samples, _ = simulate(cell, time_s, current_a, 0.9)
    seen = current_a <= 0
    logged = Samples(10.0 * np.arange(seen.sum()), current_a[seen], samples.voltage_v[seen])
    assert np.abs(replay(cell, logged).battery.health - 1).max() < 0.03


def test_the_gauge_alone_learns_the_capacity_too():
    samples, soc = simulate(plain_cell(capacity_ah=1.6), *cycles(1.6, 3), 0.9)
    alone = replay(plain_cell(), samples, gauge_only=True)
    assert alone.battery is None
    assert np.abs(alone.soc - soc)[-1000:].max() < 0.0025


@pytest.mark.parametrize("name", ["a123_lfp", "samsung_20r"])
@pytest.mark.parametrize(
    ("health", "rate"), [(0.7, 0.05), (0.85, 0.02), (0.55, 0.1), (0.7, 0.1), (0.6, 0.2), (0.7, 0.5)]
)
def test_a_worn_cell_that_only_sees_steady_loads_is_learnt_in_four_cycles(name, health, rate):
    product = Product(name, 0.99, health)
    for _ in range(4):
        while product.soc > 0.03:
            product.run(-rate, 60, 60)
        product.charge(rate, product.cell.limits.voltage_max_v, min(rate / 3, 0.05), 30)
    assert replay(product.cell, product.log())[-1].battery.health == pytest.approx(health, abs=0.025)


@pytest.mark.parametrize("offset_c", [-0.001, 0.001])
def test_one_slow_discharge_cannot_tell_wear_from_an_offset_so_the_health_stays_as_it_was(offset_c):
    product = Product("samsung_20r", 1.0).run(-0.001, 35 * 86_400, 600, read=offset_c - 0.001)
    trace = replay(product.cell, product.log())
    assert set(trace.battery.health) == {1}
    assert np.mean(np.abs(trace.soc - product.socs) <= trace.soc_bound) > 0.99


def collapsing(degc=25.0, rate=0.5, at_soc=0.3):
    """Three discharges of a cell whose voltage falls away with charge still in it, as that of a much worn one does."""
    product = Product(MEASURED, 0.99, degc=degc)
    for _ in range(3):
        product.charge(0.5, 4.2, 0.04, 10)
        while product.soc > at_soc:
            product.run(-rate, 10, 10)
    log = product.log()
    ends = np.flatnonzero((log.current_a < 0) & (np.append(log.current_a[1:], 1) > 0))
    voltage_v = log.voltage_v.copy()
    voltage_v[ends] = MEASURED.limits.voltage_min_v
    return product, changed(log, voltage_v=voltage_v), ends


def test_charge_that_the_cut_off_leaves_behind_is_no_capacity_and_the_display_allows_for_it():
    product, log, ends = collapsing(rate=0.9)
    trace = replay(MEASURED, log)
    assert trace[-1].battery.health == pytest.approx(0.7, abs=0.03)
    assert trace.battery.display[ends[0] - 1] > 0.25 > 0.08 > trace.battery.display[ends[-1] - 1]
    assert trace.soc[-1] == pytest.approx(0.3, abs=0.03)

    # A later discharge that goes further takes it back.
    later = product.charge(0.5, 4.2, 0.04, 10).run(-0.5, 6700, 10).log()
    later = changed(later, voltage_v=np.append(log.voltage_v, later.voltage_v[len(log) :]))
    assert replay(MEASURED, later)[-1].battery.health > 0.9


@pytest.mark.parametrize("excuse", [{"degc": 0.0}, {"rate": 2.0}, {"at_soc": 0.02}], ids=["cold", "heavy", "deep"])
def test_a_cut_off_that_has_another_cause_takes_no_capacity_away(excuse):
    assert replay(MEASURED, collapsing(**excuse)[1])[-1].battery.health > 0.94


@pytest.mark.parametrize("capacity_ah", [1.138, 1.1], ids=["measured", "nominal"])
def test_a_measured_cells_capacity_is_followed_within_5_percent_from_its_fifth_discharge(data, capacity_ah):
    cell = fresh_cs2(data, capacity_ah)
    for date in ("11_01_10", "11_24_10", "12_23_10", "1_18_11", "2_4_11"):
        learned_ah, measured_ah = learned_and_measured(cell, data / f"ageing/raw/CS2_35_{date}.xlsx")
        assert len(learned_ah) >= 7
        assert np.abs(learned_ah / measured_ah - 1)[4:].max() < 0.05
