"""Bit equality cannot catch a mistake that all engines share, so these values come from elsewhere."""

import numpy as np
import pytest
from cells import drive, plain_cell, plain_keys

from bms_core import Cell, Gauge, Samples, load_cell, replay

ENGINES = ["c", "reference", "float"]


def uncorrected(keys):
    """The same cell with so much noise that the filter leaves the model alone."""
    keys["noise"] |= {"voltage_v": 0.25, "current_offset_a": 1e-9}
    return Cell.model_validate(keys)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_2_amp_step_gives_the_voltage_worked_out_by_hand(engine):
    gauge = Gauge(uncorrected(plain_keys()), 0.5, soc0_bound=0, engine=engine)
    gauge.step(0, 0, 3.6)
    reading = gauge.step(40, -2, 3.45)
    # 80 As of 7200 leave 48.889 %. OCV 3.586667 V, less 2 A * 50 mOhm, less 2 A * 30 mOhm * (1 - 1/e).
    assert reading.counted_soc == pytest.approx(0.488889, abs=1e-6)
    assert reading.soc == pytest.approx(0.488889, abs=1e-5)
    assert reading.model_voltage_v == pytest.approx(3.586667 - 0.1 - 0.037927, abs=5e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_tables_are_interpolated_over_temperature_and_hold_beyond_it(engine):
    keys = plain_keys(r1_ohm=0.0)
    for section in (keys["model"], keys["noise"]):
        section |= {key: 2 * table for key, table in section.items() if np.ndim(table) == 2}
    keys["model"] |= {"temperature_degc": [0, 40], "r0_ohm": [[0.2, 0.2], [0.04, 0.04]]}
    for degc, ohm in ((-30, 0.2), (10, 0.16), (30, 0.08), (90, 0.04)):
        gauge = Gauge(uncorrected(keys), 0.5, soc0_bound=0, engine=engine)
        gauge.step(0, 0, 3.6, degc)
        assert gauge.step(6, -1, 3.5, degc).model_voltage_v == pytest.approx(3.599 - ohm, abs=5e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_charge_is_stored_at_the_coulombic_efficiency_and_drawn_in_full(engine):
    samples = Samples([0, 1800, 3600], [0, 1, -1], [3.6, 3.95, 3.5])
    trace = replay(plain_cell(coulombic_efficiency=0.9), samples, 0.5, engine=engine)
    assert trace.counted_soc == pytest.approx([0.5, 0.725, 0.475], abs=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_one_correction_has_the_kalman_gain_worked_out_by_hand(engine):
    keys = plain_keys(r0_ohm=0.0, r1_ohm=0.0)
    gauge = Gauge(Cell.model_validate(keys), 0.5, soc0_bound=0.015, engine=engine)
    gauge.step(0, 0, 3.6)
    reading = gauge.step(3, 0, 3.606)
    # In mV: the SOC's doubt is 0.005 * 1200 = 6, the bias 2, the slow error 2.5 + 3 = 5.5 and the sensor 1.
    # So the innovation's variance is 71.25, and its 6 mV would be 0.005 of SOC.
    gain = 36 / 71.25
    assert reading.soc == pytest.approx(0.5 + 0.005 * gain, abs=2e-5)
    # A sixth of the slow error lasts, and moves the SOC by the same gain. The least sigma is 0.006.
    sigmas = (0.005 * np.sqrt(1 - gain), gain * 5.5 / 6 / 1200, 0.006)
    assert reading.soc_bound == pytest.approx(3 * np.linalg.norm(sigmas), rel=0.001)


def test_a_rested_voltage_gives_the_start():
    assert Gauge(plain_cell()).step(0, 0, 3.9).soc == pytest.approx(0.75, abs=2e-5)


def test_the_model_agrees_with_the_thevenin_package():
    import thevenin

    ocv_v = (3.0, 3.55, 3.7, 3.9, 4.2)
    parameters = {
        **{"num_RC_pairs": 1, "soc0": 0.9, "capacity": 2.0, "ce": 0.97, "gamma": 0.0, "isothermal": True},
        **{"mass": 0.04, "Cp": 1000.0, "T_inf": 298.15, "h_therm": 10.0, "A_therm": 0.004},
        "ocv": lambda soc: np.interp(soc, np.linspace(0, 1, 5), ocv_v),
        "M_hyst": lambda soc: 0.0,
        "R0": lambda soc, kelvin: 0.05,
        "R1": lambda soc, kelvin: 0.03,
        "C1": lambda soc, kelvin: 40 / 0.03,
    }
    model = thevenin.Prediction(parameters)
    state = thevenin.TransientState(soc=0.9, T_cell=298.15, hyst=0.0, eta_j=[0.0])
    time_s, current_a = (column[::10] for column in drive(2.0, 3600))
    voltage_v, soc = [4.08], [0.9]
    for current in current_a[1:]:
        state = model.take_step(state, -current, 10.0)  # Its positive current discharges.
        voltage_v.append(state.voltage)
        soc.append(state.soc)
    cell = uncorrected(plain_keys(ocv_v=ocv_v, coulombic_efficiency=0.97))
    trace = replay(cell, Samples(time_s, current_a, voltage_v), 0.9, soc0_bound=0)
    assert trace.model_voltage_v == pytest.approx(voltage_v, abs=3e-4)
    assert trace.counted_soc == pytest.approx(soc, abs=1e-4)


def test_the_nimh_preset_has_the_values_of_fotouhis_table():
    model = load_cell("nimh_6s").model
    ocv_v, r0, r1, tau_s = (
        np.interp([0, 50, 100], model.soc_pct, table[0])
        for table in (model.ocv_v, model.r0_ohm, model.r1_ohm, model.tau_s)
    )
    assert ocv_v == pytest.approx([6.8305, 7.6951, 8.5148], abs=1e-4)
    assert (r0[1], r1[1]) == pytest.approx((0.0643, 0.0229), abs=1e-4)
    assert tau_s[1] / r1[1] == pytest.approx(601.55, rel=1e-3)
