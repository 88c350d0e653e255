import math

import numpy as np
import pytest
from cells import changed, drive, plain_cell, simulate
from hypothesis import given
from hypothesis import strategies as st

from bms_core import Gauge, InputError, Samples, replay
from bms_core.reference import fixed


@pytest.mark.parametrize("engine", ["c", "reference", "float"])
def test_single_samples_give_the_same_readings_as_a_whole_array(engine):
    cell, (time_s, current_a) = plain_cell(), drive(2.0, 200)
    samples, _ = simulate(cell, 0.3337 * time_s, current_a, 0.8)
    gauge = Gauge(cell, 0.5, engine=engine)
    single = [gauge.step(*row) for row in zip(samples.time_s, samples.current_a, samples.voltage_v, strict=True)]
    assert single == list(replay(cell, samples, 0.5, engine=engine))


def test_time_stamps_are_rounded_and_not_intervals():
    time_s = np.arange(100_001) * 0.0014
    trace = replay(plain_cell(), Samples(time_s, np.full(100_001, -1.8), np.full(100_001, 3.6)), 0.5)
    assert trace.counted_soc[-1] == 0.465  # 140 s at 0.9C


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([], [], []), "no samples"),
        (([0, 1], [0, math.nan], [3, 3]), "current_a is nan at index 1"),
        (([0, 1], [0, 0], [3]), "voltage_v has shape"),
        (([0, 2, 1], [0, 0, 0], [3, 3, 3]), "backwards at index 2"),
        (([0], ["one"], [3]), "not a number"),
    ],
)
def test_bad_arrays_are_refused_by_place(columns, message):
    with pytest.raises(InputError, match=message):
        Samples(*columns)


def test_a_step_back_in_time_is_refused_and_changes_nothing():
    gauge, untouched = Gauge(plain_cell()), Gauge(plain_cell())
    assert gauge.step(10, 0, 3.6) == untouched.step(10, 0, 3.6)
    with pytest.raises(InputError, match="time runs back"):
        gauge.step(9, -1, 3.5)
    assert gauge.step(11, -1, 3.5) == untouched.step(11, -1, 3.5)


@pytest.mark.parametrize(("column", "factor"), [("voltage_v", 1000), ("voltage_v", 0.5), ("current_a", 1000)])
def test_a_log_that_cannot_be_this_cells_is_refused(column, factor):
    samples, _ = simulate(plain_cell(), *drive(2.0, 200), 0.8)
    with pytest.raises(InputError, match="Choose the right cell"):
        replay(plain_cell(), changed(samples, **{column: factor * getattr(samples, column)}))


def test_a_percentage_is_not_taken_for_a_fraction():
    with pytest.raises(InputError, match="fraction"):
        Gauge(plain_cell(), 80)


@given(st.integers(0, 2**36))
def test_decay_is_exp(x):
    assert fixed.decay(x, 1) / 2**30 == pytest.approx(math.exp(-x / 2**30), abs=1e-6)


@given(st.integers(0, 2**58 - 1))
def test_square_root_is_sqrt(s):
    assert fixed.square_root(s) == pytest.approx(math.sqrt(s), rel=2e-6, abs=1.01)


@given(st.integers(-(2**62), 2**62), st.integers(0, 2**30))
def test_mulw_is_exact(p, f):
    assert fixed.mulw(p, f) == (p * f) >> 30
