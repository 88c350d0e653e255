import numpy as np
import pytest
from cells import changed, drive, plain_cell, simulate
from scipy.optimize import least_squares
from scipy.signal import lfilter

from bms_core import InputError, load_cell
from bms_core.workbench.windows import fit_windows, identify, window_ends


@pytest.fixture(scope="module")
def pulse_test():
    """Fotouhi's: 1C for 40 s, then 60 s of rest."""
    time_s = np.arange(8950.0)
    return simulate(load_cell("nimh_6s"), time_s, np.where((time_s - 1) % 100 < 40, -2.4, 0), 1.0)


def test_the_pulse_test_gives_back_fotouhis_table(pulse_test):
    fit = fit_windows([pulse_test[0]], 2.4)
    assert fit.at([0, 0.5, 1]).ocv_v == pytest.approx([6.8305, 7.6951, 8.5148], abs=0.008)
    assert fit.at(0.5)[1:] == pytest.approx((0.0643, 0.0229, 601.55), rel=0.01)
    assert np.abs(fit.voltage_v(*pulse_test) - pulse_test[0].voltage_v).mean() < 0.001
    table = fit.coefficients()
    assert [len(terms) for terms in table.values()] == [8, 5, 5, 5]
    assert table["r0_ohm"] == pytest.approx([9.486e-9, -2.146e-6, 1.751e-4, -6.103e-3, 0.1407], rel=0.03)


def test_ten_bit_noise_leaves_the_polynomials_near_the_truth(pulse_test):
    noise = np.random.default_rng(0).normal(0, 0.003, len(pulse_test[0]))
    fit = fit_windows([changed(pulse_test[0], voltage_v=pulse_test[0].voltage_v + noise)], 2.4)
    assert fit.at(0.5).ocv_v == pytest.approx(7.6951, abs=0.002)
    assert fit.at(0.5)[1:] == pytest.approx((0.0643, 0.0229, 601.55), rel=0.08)


def test_logs_that_start_part_full_are_pooled():
    cell = plain_cell()
    logs = [simulate(cell, *drive(2.0, 4000, seed), 0.8)[0] for seed in (1, 2)]
    fit = fit_windows(logs, 2.0, soc0=0.8)
    assert fit.at(0.5) == pytest.approx((3.6, 0.05, 0.03, 40 / 0.03), rel=0.01)
    assert fit.at(1.0).ocv_v == pytest.approx(4.2, abs=0.01)


def test_a_window_reaches_the_least_error_that_a_general_optimiser_finds():
    log, soc = simulate(plain_cell(ocv_v=(3.7, 3.7001)), *drive(2.0, 400), 0.5)
    log = changed(log, voltage_v=log.voltage_v + np.random.default_rng(1).normal(0, 0.002, 400))

    def errors(theta):
        keep = np.exp(-1 / (theta[2] * theta[3]))
        lagged = lfilter([1 - keep], [1, -keep], log.current_a)
        return (theta[0] + theta[1] * log.current_a + theta[2] * lagged - log.voltage_v)[200:]

    best = least_squares(errors, [3.6, 0.1, 0.01, 1000], x_scale=[1, 0.1, 0.01, 1000])
    found = identify(log, soc, np.array([199, 399]))
    assert found.values[1] == pytest.approx(best.x, rel=0.01)
    assert found.rms_v[1] == pytest.approx(np.sqrt(np.mean(best.fun**2)), rel=0.01)


def test_a_window_closes_at_each_new_percent_and_not_when_regeneration_crosses_back():
    percent = np.array([50.4, 49.7, 49.2, 48.9, 49.1, 48.8, 47.9, 48.5, 49.1, 44.5, 44.4])
    assert window_ends(percent / 100).tolist() == [3, 6, 8, 9]


@pytest.mark.parametrize("sign", [0, -1], ids=["steady current", "wrong sign"])
def test_a_log_that_does_not_show_the_circuit_is_refused(sign):
    time_s, current_a = drive(2.0, 3000)
    log = simulate(plain_cell(), time_s, current_a if sign else -2.0, 1.0)[0]
    with pytest.raises(InputError, match="pulse or drive log"):
        fit_windows([changed(log, current_a=(sign or 1) * log.current_a)], 2.0)
