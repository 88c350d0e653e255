import numpy as np
import pytest
from cells import changed, drive, plain_cell, simulate
from scipy.optimize import approx_fprime

from bms_core import InputError, Samples, load_cell
from bms_core.workbench import anfis, estimate
from bms_core.workbench.anfis.network import Network, gradient, learn
from bms_host import read_log

CURVED = (3.0, 3.45, 3.55, 3.62, 3.7, 3.85, 4.0, 4.2)


def network(bells, consequents):
    return Network(np.zeros(len(bells)), np.ones(len(bells)), tuple(bells), np.array(consequents), np.zeros(0))


def rms(error):
    return np.sqrt(np.mean(error**2))


def test_two_rules_are_blended_by_their_bells():
    # At 0.25, bells of half-width 0.5 and b = 1 about 0 and 1 give 4/5 and 4/13. The rules answer 1.5 and 2.75.
    bells = np.array([[0, 1], np.log([0.5, 0.5]), [0, 0]])
    expected = (4 / 5 * 1.5 + 4 / 13 * 2.75) / (4 / 5 + 4 / 13)
    assert network([bells], [[2, 1], [-1, 3]])(np.array([[0.25]])) == pytest.approx([expected])


def test_back_propagation_matches_finite_differences():
    random = np.random.default_rng(0)
    x, targets, consequents = random.random((40, 2)), random.random(40), random.normal(size=(6, 3))
    flat = random.uniform(-0.8, 0.8, 15)

    def split(values):
        return [values[:9].reshape(3, 3), values[9:].reshape(3, 2)]

    numeric = approx_fprime(flat, lambda values: np.sum((network(split(values), consequents)(x) - targets) ** 2) / 2)
    analytic = np.concatenate([slope.ravel() for slope in gradient(split(flat), consequents, x, targets)])
    assert analytic == pytest.approx(numeric, abs=1e-5)


def test_moving_the_bells_beats_least_squares_alone_on_unseen_points():
    x, unseen = np.random.default_rng(0).uniform(-10, 10, (2, 400, 1))
    once, trained = (learn(x, np.tanh(2 * x[:, 0] - 5), [3], epochs) for epochs in (1, 400))
    before, after = (rms(net(unseen) - np.tanh(2 * unseen[:, 0] - 5)) for net in (once, trained))
    assert after < before / 5


@pytest.mark.parametrize(("name", "points"), [("nimh_6s", 1.5), ("samsung_20r", 0.5), ("a123_lfp", 3)])
def test_a_wrong_start_is_forgotten_and_the_bound_holds(name, points):
    cell = load_cell(name)
    log, soc = simulate(cell, *drive(cell.capacity_ah, 5000), 0.9)
    answer = estimate(cell, log, anfis.estimate, 0.2)
    assert 100 * rms((answer.soc - soc)[300:]) < points
    assert np.mean(np.abs(answer.soc - soc) <= answer.soc_bound) > 0.97
    assert np.median(answer.soc_bound) < (0.1 if name == "samsung_20r" else 0.6)


def test_no_answer_depends_on_a_later_sample():
    cell = load_cell("a123_lfp")
    log = simulate(cell, *drive(cell.capacity_ah, 2000), 0.9)[0]
    whole = estimate(cell, log, anfis.estimate)
    for count in (1, 2, 777):
        part = Samples(log.time_s[:count], log.current_a[:count], log.voltage_v[:count])
        assert estimate(cell, part, anfis.estimate).soc == pytest.approx(whole.soc[:count], abs=1e-9)


@pytest.mark.parametrize("current_a", [0, -0.02, -2, 1])
def test_a_steady_current_or_a_rest_is_read_with_the_cell_files_resistances(current_a):
    cell = plain_cell(ocv_v=CURVED)
    log, soc = simulate(cell, np.arange(1500.0), current_a, 0.6)
    assert estimate(cell, log, anfis.estimate).soc[400:] == pytest.approx(soc[400:], abs=0.015)


def test_the_identification_finds_a_resistance_that_the_cell_file_has_wrong():
    # Taken from the file, the missing 25 mOhm would cost 25 mV at C/2, or 2 points.
    log, soc = simulate(plain_cell(r0_ohm=0.075), *drive(2.0, 5000), 0.9)
    assert rms((estimate(plain_cell(), log, anfis.estimate).soc - soc)[300:]) < 0.008


def test_a_trusted_start_is_kept_on_a_plateau():
    cell = load_cell("a123_lfp")
    log, soc = simulate(cell, *drive(cell.capacity_ah, 600), 0.55)
    biased = changed(log, voltage_v=log.voltage_v + 0.01)
    assert estimate(cell, biased, anfis.estimate, 0.55, soc0_bound=0.01).soc == pytest.approx(soc, abs=0.005)
    assert abs(estimate(cell, biased, anfis.estimate, 0.55).soc[-1] - soc[-1]) > 0.05


def test_training_on_logs_learns_an_ocv_and_a_temperature_law_that_the_cell_file_lacks():
    def log_at(degc, seed):
        real = plain_cell(ocv_v=tuple(volts + 0.002 * (degc - 40) for volts in CURVED))
        log, soc = simulate(real, *drive(2.0, 6000, seed), 1.0)
        return changed(log, temperature_degc=degc), soc

    trained = anfis.train(plain_cell(), [log_at(degc, degc)[0] for degc in (0, 10, 20, 30, 40)], memory=0)
    log, soc = log_at(15, 99)
    assert rms(estimate(plain_cell(), log, trained).soc - soc) < 0.015
    assert rms(estimate(plain_cell(), log, anfis.estimate).soc - soc) > 0.05


def test_the_bound_opens_below_the_socs_that_were_trained_on():
    cell = plain_cell()
    trained = anfis.train(cell, [simulate(cell, *drive(2.0, 2500), 1.0)[0]])
    log, soc = simulate(cell, *drive(2.0, 500), 0.3)
    answer = estimate(cell, log, trained)
    assert np.all(np.abs(answer.soc - soc) < answer.soc_bound)


def test_the_bound_opens_beyond_the_temperatures_that_were_trained_on():
    log = simulate(plain_cell(), *drive(2.0, 500), 0.5)[0]
    warm, cold = (estimate(plain_cell(), changed(log, temperature_degc=degc), anfis.estimate) for degc in (25, -10))
    assert cold.soc_bound[-1] > 2 * warm.soc_bound[-1]


def test_a_cell_too_weak_for_a_drive_is_still_learnt():
    cell = plain_cell(capacity_ah=0.04, r0_ohm=200.0, r1_ohm=50.0)
    time_s, current_a = drive(0.04, 5000)
    log, soc = simulate(cell, 50 * time_s, current_a / 50, 0.9)
    assert rms(estimate(cell, log, anfis.estimate).soc - soc) < 0.01


def test_training_is_seeded():
    first, again, other = (anfis.train(plain_cell(), seed=seed).network.consequents for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_too_short_a_log_is_refused_for_training():
    with pytest.raises(InputError, match="most of a discharge"):
        anfis.train(plain_cell(), [simulate(plain_cell(), *drive(2.0, 300), 1.0)[0]])


@pytest.mark.parametrize("measured", [False, True], ids=["trained on simulations", "trained on logs"])
def test_measured_drives_of_the_samsung_cell_are_within_2_5_points(data, measured):
    cell, folder = load_cell("samsung_20r"), data / "cells/samsung_20r"
    trained = anfis.train(cell, [read_log(path).samples for path in folder.glob("fit/*.csv")] if measured else None)
    errors = []
    for path in folder.glob("check/*.csv"):
        log = read_log(path).samples
        soc = 1 + log.net_capacity_ah / 2.0
        judged = (log.time_s - log.time_s[0] >= 300) & (soc >= 0.1)
        errors.append(rms((estimate(cell, log, trained, soc[0] - 0.3).soc - soc)[judged]))
    assert np.mean(errors) < 0.025
