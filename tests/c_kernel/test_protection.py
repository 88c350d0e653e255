"""`plain_cell` allows 3.0 to 4.2 V, 2 A in and 10 A out, 0 to 45 degC to charge and -20 to 60 to discharge."""

import numpy as np
import pytest
from cells import changed, drive, plain_cell, simulate
from product import Product

from bms_core import Fault, Flag, Gauge, Resume, Samples, replay

CELL = plain_cell()
# The fault, its column, the level at which it trips, a step outwards, its release, its delay, and what it stops.
LIMITS = [
    (Fault.OVERVOLTAGE, "voltage_v", 4.221, 1e-6, 4.116, 2, "charge"),
    (Fault.UNDERVOLTAGE, "voltage_v", 3.0, -1e-6, 3.105, 2, "discharge"),
    (Fault.CHARGE_CURRENT, "current_a", 2.0, 1e-6, 1.8, 2, "charge"),
    (Fault.DISCHARGE_CURRENT, "current_a", -10.0, -1e-6, -9.0, 2, "discharge"),
    (Fault.CHARGE_HOT, "temperature_degc", 45.0, 1e-3, 42.0, 5, "charge"),
    (Fault.CHARGE_COLD, "temperature_degc", 0.0, -1e-3, 3.0, 5, "charge"),
    (Fault.DISCHARGE_HOT, "temperature_degc", 60.0, 1e-3, 57.0, 5, "discharge"),
    (Fault.DISCHARGE_COLD, "temperature_degc", -20.0, -1e-3, -17.0, 5, "discharge"),
]
CALM = {"current_a": 0.0, "voltage_v": 3.6, "temperature_degc": 25.0}
SAMPLES, SOC = simulate(CELL, *drive(2.0, 2400), 0.9)


def held(column, *stretches, cell=CELL):
    """The modules' answers at 10 Hz to one calm sample, and then to each value for its seconds."""
    values = np.concatenate([[CALM[column]], *(np.full(round(10 * seconds), value) for value, seconds in stretches)])
    columns = {key: np.full(len(values), value) for key, value in CALM.items()} | {column: values}
    if column != "voltage_v":
        columns["voltage_v"] += 1e-4 * (np.arange(len(values)) % 2)  # A live sensor.
    return Gauge(cell).run(Samples(np.arange(len(values)) / 10, **columns)).battery


@pytest.mark.parametrize(("fault", "column", "trip", "out", "release", "delay_s", "stops"), LIMITS)
class TestEachLimit:
    def test_just_inside_never_trips(self, fault, column, trip, out, release, delay_s, stops):
        assert not (held(column, (trip, 30)).faults & fault).any()

    def test_just_outside_trips_after_its_delay(self, fault, column, trip, out, release, delay_s, stops):
        battery = held(column, (trip + out, 7))
        assert np.flatnonzero(battery.faults & fault).tolist() == list(range(10 * delay_s, 71))
        assert getattr(battery, f"may_{stops}")[-1] == getattr(battery, f"{stops}_limit_a")[-1] == 0
        if battery.faults[-1] == fault:
            assert battery.may_charge[-1] + battery.may_discharge[-1] == 1

    def test_spikes_shorter_than_the_delay_pass(self, fault, column, trip, out, release, delay_s, stops):
        assert not (held(column, *[(trip + out, delay_s - 0.1), (trip, 0.1)] * 3).faults & fault).any()

    def test_it_releases_only_at_its_release_level_after_5_s(self, fault, column, trip, out, release, delay_s, stops):
        tripped = held(column, (trip + out, 6), (release + out, 20), (release, 6)).faults & fault
        assert np.flatnonzero(tripped)[-1] == 260 + 49


def test_delays_and_levels_come_from_the_cell_file():
    cell = plain_cell(protection={"voltage_delay_s": 0.3, "overvoltage_margin_v": 0.05})
    assert np.argmax(held("voltage_v", (4.25, 1), (4.251, 1), cell=cell).faults) == 13


def closings_s(cell, seconds, rate=-7.0, soc=0.9, gauge=None, product=None):
    """When a switch closes on a load that is always there, in a closed loop."""
    product, gauge, closed = product or Product(cell, soc), gauge or Gauge(cell), [gauge is None]
    key = "may_charge" if rate > 0 else "may_discharge"
    closed += [bool(report[key]) for report in product.obeying(gauge, 1.0, seconds, lambda report: rate * report[key])]
    return np.flatnonzero(np.diff(np.array(closed, int)) > 0)


@pytest.mark.parametrize(("rate", "soc"), [(-7.0, 0.9), (1.5, 0.5), (-2.0, 0.12)], ids=["overload", "charger", "sag"])
def test_a_fault_that_returns_at_each_closing_waits_four_times_as_long_each_time(rate, soc):
    gaps_s = np.diff(closings_s(CELL, 4500, rate, soc))
    assert gaps_s == pytest.approx([20, 80, 320, 1280, 1280, 1280], abs=6)


def test_a_fault_that_stays_away_for_five_minutes_counts_as_a_new_one():
    tripped = held("current_a", *[(-11.0, 3), (0.0, 306)] * 3).faults & Fault.DISCHARGE_CURRENT
    assert np.count_nonzero(tripped) == 3 * (10 + 50)


def test_a_latched_switch_stays_open_through_a_reset_until_the_faults_are_cleared():
    cell = plain_cell(protection={"latch_after_trips": 3})
    product, gauge = Product(cell, 0.9), Gauge(cell)
    assert len(closings_s(cell, 3000, gauge=gauge, product=product)) == 3
    gauge = Gauge(cell, resume=Resume(gauge.save()))
    assert len(closings_s(cell, 600, -1.0, gauge=gauge, product=product)) == 0
    gauge.clear_faults()
    assert closings_s(cell, 60, -1.0, gauge=gauge, product=product).tolist() == [0]


def test_clearing_does_not_end_a_fault_whose_cause_is_still_there():
    gauge = Gauge(CELL)
    gauge.step(0, 0, 3.6, 70)
    gauge.clear_faults()
    assert gauge.step(60, 0, 3.6, 70).battery.may_discharge == 0


def test_a_cell_that_is_outside_its_limits_at_power_up_trips_at_once():
    assert Gauge(CELL).step(0, 0, 3.6, -5).battery.may_charge == 0


@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("voltage_v", 0.0, Fault.VOLTAGE_SENSOR),
        ("voltage_v", 9.0, Fault.VOLTAGE_SENSOR),
        ("voltage_v", None, Fault.VOLTAGE_SENSOR),
        ("temperature_degc", -273.0, Fault.TEMPERATURE_SENSOR),
        ("temperature_degc", 140.0, Fault.TEMPERATURE_SENSOR),
    ],
)
def test_an_implausible_or_stuck_sensor_is_flagged_and_the_gauge_counts_through_it(column, value, fault):
    values = getattr(SAMPLES, column).copy()
    values[600:1800] = values[600] if value is None else value
    trace = Gauge(CELL).run(changed(SAMPLES, **{column: values}))
    flagged = np.flatnonzero(trace.battery.faults & fault)
    assert 600 < flagged[0] < 660
    assert flagged[-1] == 1803
    assert trace.battery.may_charge[flagged].max() == trace.battery.may_discharge[flagged].max() == 0
    assert bool((trace.flags & Flag.NO_VOLTAGE).any()) == (column == "voltage_v")
    assert np.abs(trace.soc - SOC)[60:].max() < 0.003


def test_a_voltage_that_sticks_under_a_steady_current_is_flagged_by_the_charge_drawn():
    samples, soc = simulate(CELL, np.arange(2400.0), np.append(0, np.full(2399, -2.0)), 0.9)
    trace = Gauge(CELL).run(changed(samples, voltage_v=np.maximum(samples.voltage_v, samples.voltage_v[600])))
    assert 600 < np.argmax(trace.battery.faults & Fault.VOLTAGE_SENSOR) < 830  # 66 mV is 5.5 %, or 198 s.
    assert abs(trace.soc[-1] - soc[-1]) < 0.02


def test_a_wild_current_is_flagged_and_not_counted_and_a_stuck_one_is_flagged():
    current_a = SAMPLES.current_a.copy()
    current_a[603:606] = -2000
    trace = replay(CELL, changed(SAMPLES, current_a=current_a))
    assert trace.battery.faults[605] & Fault.CURRENT_SENSOR
    assert trace.counted_soc[-1] == pytest.approx(SOC[-1], abs=1e-4)
    current_a[603:] = -0.5
    assert replay(CELL, changed(SAMPLES, current_a=current_a)).battery.faults[-1] & Fault.CURRENT_SENSOR


def test_a_gauge_that_starts_without_a_voltage_says_so_and_finds_the_soc_later():
    trace = Gauge(CELL).run(changed(SAMPLES, voltage_v=np.where(SAMPLES.time_s < 100, 0, SAMPLES.voltage_v)))
    assert trace.soc_bound[50] > 0.9
    assert trace.soc[-1] == pytest.approx(SOC[-1], abs=0.01)


def test_no_sensor_of_a_measured_log_is_suspected(data):
    from bms_core import load_cell
    from bms_host import read_log

    for path in sorted(data.glob("cells/*/*/*.csv")):
        trace = replay(load_cell(path.parts[-3]), read_log(path).samples)
        assert trace.battery.faults.max() < Fault.VOLTAGE_SENSOR, path
        assert not (trace.flags & Flag.NO_VOLTAGE).any(), path
