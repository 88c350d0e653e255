import numpy as np
import pytest
from cells import plain_cell

from bms_core import InputError
from bms_core.simulate import Car, Lap, drive, follow

# Its drag is 0.6 * 0.25 * 2 * v**2 = 0.3 v**2, and it rolls against 98.1 N.
ROUND = {"mass_kg": 1000, "drag_coefficient": 0.25, "frontal_area_m2": 2, "rolling_resistance": 0.01}
ROUND |= {"efficiency": 0.8, "auxiliary_w": 100}
NO_LOSSES = ROUND | {"drag_coefficient": 0, "rolling_resistance": 0, "auxiliary_w": 0}


def steady(power_w, seconds=100):
    time_s = np.arange(seconds + 1.0)
    return Lap(Car(), time_s, 0 * time_s, 0 * time_s, np.append(0, np.full(seconds, power_w)))


@pytest.mark.parametrize(("grade", "force_n"), [(0, 120 + 98.1), (0.05, 120 + (98.1 + 490.5) / 1.0025**0.5)])
def test_cruising_takes_the_road_load_over_the_efficiency(grade, force_n):
    lap = follow([0, 60], [20, 20], grade, Car(**ROUND))
    assert lap.power_w[-1] == pytest.approx(-force_n * 20 / 0.8 - 100, rel=1e-4)
    assert lap.speed_mps[-1] == pytest.approx(20, abs=1e-4)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_braking_returns_its_share_of_the_kinetic_energy(share):
    lap = follow([0, 20, 30], [20, 0, 0], car=Car(**NO_LOSSES, regeneration=share))
    assert -3600 * lap.energy_wh == pytest.approx(share * 0.8 * 200_000, rel=0.005, abs=200)


def test_the_motor_is_bound_by_its_torque_and_then_by_its_power():
    car = Car(**NO_LOSSES, motor_torque_nm=100, gear_ratio=10, wheel_radius_m=0.4, motor_power_w=25_000)
    lap = follow([0, 0.01, 20], [0, 60, 60], car=car)
    assert lap.speed_mps[4] == pytest.approx(4 * 2.0, abs=0.15)
    assert lap.power_w[8:] == pytest.approx(-25_000, rel=0.005)
    assert lap.rms_error_mps > 30


def test_a_stopped_car_draws_only_its_auxiliaries_even_on_a_hill():
    lap = follow([0, 10, 20, 60], [0, 10, 0, 0], 0.1, Car(**ROUND))
    assert lap.power_w[30:] == pytest.approx(-100)


def test_a_cell_gets_the_power_over_the_scale_for_the_laps_asked():
    run = drive(plain_cell(), steady(-3000), 500, laps=3)
    assert (run.samples.current_a * run.samples.voltage_v)[1:] == pytest.approx(-6)
    assert (run.samples.time_s[-1], run.ended) == (300, "the laps were done")


def test_by_default_the_cell_empties_as_fast_as_the_cars_battery_would():
    run = drive(plain_cell(r0_ohm=1e-5, r1_ohm=0), steady(-24_000))
    assert run.samples.time_s[-1] == pytest.approx(3600, abs=2)
    assert run.ended == "the cell was empty"


def test_the_current_is_cut_back_at_the_cut_off_until_it_has_tapered():
    run = drive(plain_cell(), steady(-10_000), 1000)
    assert run.samples.voltage_v[run.limited] == pytest.approx(3.0)
    assert run.samples.voltage_v.min() > 3 - 1e-9
    assert run.samples.current_a[-1] == pytest.approx(-0.1, abs=0.002)


def test_regeneration_does_not_push_a_full_cell_over_its_voltage():
    run = drive(plain_cell(), steady(5000), 1000, soc0=0.99, laps=5)
    assert run.samples.voltage_v.max() == pytest.approx(4.2)
    assert 0.99 < run.true_soc[-1] <= 1


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: follow([0, 1], [0, 130]), "468 km/h at 1 s"),
        (lambda: follow([0, 1], [0, np.nan]), "nan km/h"),
        (lambda: follow([0, 1], [0, 1], [0, 4]), "400 % at 1 s"),
        (lambda: follow([0, 9, 5], [0, 1, 2]), "must rise"),
        (lambda: follow([0], [0]), "two or more"),
        (lambda: drive(plain_cell(), steady(10)), "never empties"),
        (lambda: drive(plain_cell(), steady(-1000), 0), "scale is 0"),
        (lambda: drive(plain_cell(), steady(-1000, 5000), 1e9), "Lower the scale"),
    ],
)
def test_an_impossible_trip_is_refused(work, message):
    with pytest.raises(InputError, match=message):
        work()
