"""The papers' models, against a simulator that is written from the papers' equations, in their sign."""

from math import exp, log

import numpy as np
import pytest
from cells import plain_cell, plain_keys
from pytest import approx

from bms_core import InputError, Samples, load_cell, save_cell
from bms_core.cell.file import make_cell
from bms_core.workbench import Recipe, estimate, fit_model, rank_models

CAPACITY_AH, SOC0 = 2.0, 0.95
ZHANG_K = (3.5190, 0.0233, 0.0212, -0.0666, -0.2950)
FORMS = {
    "combined": (ZHANG_K, lambda k, z: k[0] - k[1] / z - k[2] * z + k[3] * log(z) + k[4] * log(1 - z)),
    "exponential": (
        (3.2, 0.5, 0.35, 12.0, 0.15, 0.1),
        lambda k, z: k[0] + k[1] * z + k[2] * (1 - exp(-k[3] * z)) + k[4] * (1 - exp(-k[5] / (1 - z))),
    ),
    "reciprocal": ((4.1, 0.02, -0.6, 0.4), lambda k, z: k[0] - k[1] / z + k[2] * exp(-k[3] / (1 - z))),
    "polynomial": ((3.2, 2.6, -7.4, 11.0, -6.1, 0.4, 0.45), lambda k, z: sum(c * z**n for n, c in enumerate(k))),
}
OHMIC = {"r_charge_ohm": 0.04, "r_discharge_ohm": 0.05}
FIRST, SECOND = {"r1_ohm": 0.02, "tau1_s": 12.0}, {"r2_ohm": 0.03, "tau2_s": 150.0}
HYSTERESIS = {"hysteresis_v": 0.015, "hysteresis_rate": 60.0}
MODELS = {
    "simple": OHMIC,
    "zero-state": OHMIC | {"hysteresis_v": 0.015},
    "one-state": OHMIC | FIRST | SECOND | {"r2_ohm": -0.01} | HYSTERESIS,
    "1rc": OHMIC | FIRST,
    "2rc": OHMIC | FIRST | SECOND,
    "1rc-hysteresis": OHMIC | FIRST | HYSTERESIS,
    "combined": {"r_charge_ohm": 0.0130, "r_discharge_ohm": 0.0103},
}


def paper_log(p, form="combined", seed=0, degc=25.0, extra=lambda z, i: 0.0, noise_v=5e-4, capacity_ah=CAPACITY_AH):
    """From 95 to 8 % in uneven steps. `i` discharges when positive; `extra` is any further voltage."""
    rng, (k, ocv) = np.random.default_rng(seed), FORMS[form]
    t, z, u1, u2, h, s = 0.0, SOC0, 0.0, 0.0, 0.0, 0
    rows = [(0.0, 0.0, ocv(k, z) + extra(z, 0.0))]
    while z > 0.08:
        i = capacity_ah * rng.choice([0, 0, -1, -0.5, 0.5, 1, 2])
        for dt in rng.uniform(1, 3, rng.choice([3, 10, 30])).tolist():
            t, z = t + dt, z - i * dt / 3600 / capacity_ah
            if z > SOC0:
                i, z = 0.0, z + i * dt / 3600 / capacity_ah
            a1, a2 = exp(-dt / p.get("tau1_s", 1)), exp(-dt / p.get("tau2_s", 1))
            u1, u2 = a1 * u1 + p.get("r1_ohm", 0) * (1 - a1) * i, a2 * u2 + p.get("r2_ohm", 0) * (1 - a2) * i
            s = np.sign(i) or s
            fade = exp(-abs(p.get("hysteresis_rate", np.inf) * (i or 1e-300) * dt / 3600 / capacity_ah))
            h = fade * h - (1 - fade) * s * p.get("hysteresis_v", 0)
            drop = i * p["r_discharge_ohm" if i > 0 else "r_charge_ohm"]
            rows.append((t, -i, ocv(k, z) - drop - u1 - u2 + h + extra(z, i)))
    time_s, current_a, voltage_v = np.transpose(rows)
    return Samples(time_s, current_a, voltage_v + noise_v * rng.normal(size=len(rows)), degc, name=f"log{seed}")


def fit(logs, *recipe, **choices):
    return fit_model(plain_cell(ocv_v=(3.0, 4.4)), logs, Recipe(*recipe, **choices), soc0=SOC0)


def found(circuit, keys):
    return {key: float(np.ravel(getattr(circuit, key))[0]) for key in keys}


def ocv_of(cell, soc, degc=25.0):
    return estimate(cell, Samples([0], [0], [3.7], degc), "counting", soc).model_voltage_v[0]


def with_circuit(**keys):
    zhang = {"kind": "combined", "ocv_form": "combined", "soc_pct": [1, 99], "temperature_degc": [25]}
    zhang |= {"ocv_k": [ZHANG_K], "r_charge_ohm": [0.0130], "r_discharge_ohm": [0.0103]}
    return make_cell(plain_keys(circuit=zhang | keys), "cell.toml")


@pytest.mark.parametrize("method", ["least-squares", "genetic"])
@pytest.mark.parametrize("model", MODELS)
def test_each_model_gives_back_the_parameters_that_made_its_log(model, method):
    result = fit([paper_log(MODELS[model])], model, "combined", method=method)
    assert found(result.circuit, MODELS[model]) == approx(MODELS[model], rel=0.03)
    assert result.circuit.ocv_k[0] == approx(ZHANG_K, abs=0.01)
    assert result.logs[0].rms_v < 6e-4
    assert not [note for note in result.notes if "bound" in note]


@pytest.mark.parametrize("form", FORMS)
def test_each_ocv_form_gives_back_its_coefficients(form):
    circuit = fit([paper_log(MODELS["1rc"], form, noise_v=0)], "1rc", form).circuit
    assert circuit.ocv_k[0] == approx(FORMS[form][0], rel=0.01)


def test_an_ocv_table_follows_a_curve_that_it_has_no_formula_for():
    result, (k, ocv) = fit([paper_log(MODELS["2rc"], "exponential")], "2rc"), FORMS["exponential"]
    socs = np.linspace(0.12, 0.85, 20)
    assert [ocv_of(result.cell, z) for z in socs] == approx([ocv(k, z) for z in socs], abs=2e-3)
    assert found(result.circuit, MODELS["2rc"]) == approx(MODELS["2rc"], rel=0.03)


def test_zhangs_healthy_cell_rests_at_3_7124_volts_when_half_full():
    assert ocv_of(with_circuit(), 0.5) == approx(3.7124, abs=5e-5)


def test_zhangs_table_ii_comes_back_from_a_genetic_fit_within_his_bounds():
    bounds = {"r_charge_ohm": (0, 0.1), "r_discharge_ohm": (0, 0.1), "k0": (3, 4.5), "k1": (0, 0.2), "k2": (0, 0.2)}
    bounds |= {"k3": (-0.2, 0.2), "k4": (-0.5, 0.1)}
    circuit = fit([paper_log(MODELS["combined"], noise_v=0)], "combined", method="genetic", bounds=bounds).circuit
    assert circuit.ocv_k[0] == approx(ZHANG_K, abs=1e-4)
    assert found(circuit, OHMIC) == approx(MODELS["combined"], abs=1e-5)


def test_the_combined_model_follows_its_tangent_where_the_formula_is_infinite():
    (k, ocv), cell = FORMS["combined"], with_circuit(soc_pct=[10, 90])
    slopes = [k[1] / z**2 - k[2] + k[3] / z - k[4] / (1 - z) for z in (0.1, 0.9)]
    by_hand = [ocv(k, 0.1) - 0.1 * slopes[0], ocv(k, 0.9) + 0.1 * slopes[1]]
    assert [ocv_of(cell, 0.0), ocv_of(cell, 1.0)] == approx(by_hand, abs=1e-4)


def test_gongs_two_relaxations_are_told_apart_on_a_large_cell():
    # Table 2.2: 15.54 and 9.265 mV after 10 A, which fade at 0.01627 and 0.001833 per second.
    p = {"r1_ohm": 1.554e-3, "tau1_s": 1 / 0.01627, "r2_ohm": 0.9265e-3, "tau2_s": 1 / 0.001833}
    log = paper_log(p | dict.fromkeys(OHMIC, 3e-3), noise_v=1.8e-4, capacity_ah=31.0)
    cell = plain_cell(capacity_ah=31.0, ocv_v=(3.0, 4.4), r0_ohm=3e-3, r1_ohm=2e-3)
    assert found(fit_model(cell, [log], Recipe("2rc", "combined"), soc0=SOC0).circuit, p) == approx(p, rel=0.03)


def test_the_temperature_laws_give_back_quadratics_and_the_rise_at_the_ends():
    def r_t(degc):
        return 10 * (2.263e-6 * degc**2 - 1.263e-4 * degc + 3.776e-3)  # Gong's table 3.4, for a smaller cell

    def shift_v(z, degc):
        return (z - 0.5) * (6e-4 * (degc - 20) - 1e-5 * (degc - 20) ** 2)

    def log_at(seed, degc):
        def extra(z, i):
            return shift_v(z, degc) - i * (0.01 * z + 0.06 * exp(-20 * z) + 0.03 * exp(-20 * (1 - z)))

        return paper_log(FIRST | dict.fromkeys(OHMIC, r_t(degc)), "polynomial", seed, degc, extra)

    result = fit([log_at(*pair) for pair in enumerate((-20.0, 0.0, 20.0))], "1rc", "polynomial", laws="both")
    circuit, (k, ocv) = result.circuit, FORMS["polynomial"]
    assert circuit.r_discharge_ohm == approx([r_t(-20), r_t(0), r_t(20)], rel=0.01)
    ends = {"r_slope_ohm": 0.01, "r_empty_ohm": 0.06, "r_full_ohm": 0.03, "r_edge_rate": 20}
    assert found(circuit, ends) == approx(ends, rel=0.05)
    assert ocv_of(result.cell, 0.2, -10) == approx(ocv(k, 0.2) + shift_v(0.2, -10), abs=3e-4)
    unseen = log_at(7, -10.0)
    assert estimate(result.cell, unseen, "counting", SOC0).model_voltage_v == approx(unseen.voltage_v, abs=3e-3)


def test_a_slow_log_does_not_set_the_resistance_at_its_temperature():
    time_s, (k, ocv) = np.arange(0, 60_000, 60.0), FORMS["combined"]
    # This cell sits 30 mV low on a slow discharge, which at C/20 would pass for 0.3 ohms.
    slow = Samples(time_s, np.full(1000, -0.1), [ocv(k, SOC0 - t / 72_000) - 0.03 for t in time_s], 25.0)
    logs = [paper_log(OHMIC, degc=0.0), slow, paper_log(OHMIC, seed=1, degc=50.0)]
    circuit = fit(logs, "simple", "combined", laws="resistance").circuit
    assert circuit.temperature_degc == (0, 50)
    assert max(circuit.r_discharge_ohm) < 0.07


@pytest.mark.parametrize("model", MODELS)
def test_estimators_run_the_circuit_of_a_saved_cell_file(model, tmp_path):
    lists = {key: [value] if key.endswith("ohm") else value for key, value in MODELS[model].items()}
    save_cell(with_circuit(kind=model, **lists), tmp_path / "cell.toml")
    cell, log = load_cell(tmp_path / "cell.toml"), paper_log(MODELS[model], noise_v=0)
    assert estimate(cell, log, "counting", SOC0).model_voltage_v == approx(log.voltage_v, abs=1e-4)
    truth = SOC0 + log.charge_ah() / CAPACITY_AH
    for name in ("ekf", "ukf"):
        assert estimate(cell, log, name, 0.6).soc[300:] == approx(truth[300:], abs=0.005)


def test_fotouhis_windows_give_a_circuit_that_follows_an_unseen_log():
    p = FIRST | dict.fromkeys(OHMIC, 0.05)
    result, unseen = fit([paper_log(p, "polynomial")], method="windows"), paper_log(p, "polynomial", seed=1)
    at_half = [np.polyval(getattr(result.circuit, key)[::-1], 0.5) for key in ("r0_k", "r1_k", "c1_k")]
    assert at_half == approx([0.05, 0.02, 600], rel=0.03)
    assert np.std(estimate(result.cell, unseen, "counting", SOC0).model_voltage_v - unseen.voltage_v) < 2e-3


def test_a_genetic_fit_depends_on_its_seed_alone():
    log = paper_log(MODELS["1rc"])
    first, again, other = (fit([log], "1rc", method="genetic", seed=seed).circuit for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("method", ["least-squares", "genetic"])
def test_bounds_hold_against_the_data_and_say_so(method):
    bounds = {"tau1_s": (30, 100), "r_discharge_ohm": (0.0, 0.045)}
    result = fit([paper_log(MODELS["1rc"])], "1rc", "combined", method=method, bounds=bounds)
    assert found(result.circuit, bounds) == approx({"tau1_s": 30, "r_discharge_ohm": 0.045}, rel=1e-3)
    assert "tau1_s ended at its bound of 30" in " ".join(result.notes)


def test_a_log_that_never_charges_gives_both_directions_one_resistance():
    time_s = np.arange(3000.0)
    current_a = -2.0 * (time_s % 60 >= 20)
    log = Samples(time_s, current_a, 3.0 + 1.2 * (SOC0 + np.cumsum(current_a) / 7200) + 0.05 * current_a)
    assert found(fit([log], "simple").circuit, OHMIC) == approx(dict.fromkeys(OHMIC, 0.05), rel=0.01)


def test_a_steady_current_is_said_to_hide_the_resistances():
    time_s = np.arange(0, 30_000, 30.0)
    assert "resistances are guesses" in fit([Samples(time_s, 0 * time_s - 0.2, 4.1 - time_s / 30_000)]).notes[-1]


def test_an_ocv_table_keeps_rising_beyond_a_flat_top():
    time_s = np.arange(3000.0)
    current_a = -2.0 * (time_s % 60 >= 20)
    log = Samples(time_s, current_a, 3.0 + 1.2 * np.minimum(1 + np.cumsum(current_a) / 7200, 0.985) + 0.05 * current_a)
    cell = fit_model(plain_cell(), [log], Recipe("simple")).cell
    assert ocv_of(cell, 1.05) - ocv_of(cell, 1.0) == approx(0.05 * 1.2 * 4.5 / 6, rel=0.1)


def test_an_ocv_that_falls_is_reported():
    log = paper_log(OHMIC, "polynomial", extra=lambda z, i: -0.25 * exp(-(((z - 0.5) / 0.15) ** 2)))
    assert "OCV falls" in fit([log], "simple", "polynomial").notes[0]
    assert (np.diff(fit([log], "simple", "table").circuit.ocv_k) >= 0).all()


def test_the_model_that_made_the_logs_ranks_first_on_the_one_left_out():
    logs = [paper_log(MODELS["1rc-hysteresis"], seed=seed) for seed in (0, 1)]
    recipes = [Recipe(model, "combined") for model in MODELS]
    ranking = rank_models(plain_cell(ocv_v=(3.0, 4.4)), logs, recipes, soc0=SOC0)
    assert ranking.best.model == "1rc-hysteresis"
    assert ranking.models[0].left_out.mean_abs_v == approx(5e-4 * (2 / np.pi) ** 0.5, rel=0.1)
    assert sum(ranked.recipe is None for ranked in ranking.models) == 1


@pytest.mark.parametrize(("degc", "left_v"), [(25.0, 0.02), (0.0, 0.0)])
def test_no_fit_sees_the_log_left_out_and_only_a_new_temperature_excuses_an_offset(degc, left_v):
    logs = [paper_log(OHMIC, noise_v=0), paper_log(OHMIC, seed=1, degc=degc, extra=lambda z, i: 0.02, noise_v=0)]
    ranking = rank_models(plain_cell(ocv_v=(3.0, 4.4)), logs, [Recipe("combined")], left_out=1, soc0=SOC0)
    (ranked,) = (ranked for ranked in ranking.models if ranked.recipe)
    assert (ranked.fitted_mean_abs_v, ranked.left_out.mean_abs_v) == approx((0, left_v), abs=1e-4)
    assert ranking.other_temperature == (degc == 0)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"model": "3rc"}, "no model '3rc'. Use one of simple"),
        ({"model": "combined", "ocv": "table"}, "use the model simple"),
        ({"model": "2rc", "method": "windows"}, "windows fits the model 1rc"),
        ({"laws": "ocv"}, "several temperatures"),
        ({"bounds": {"tau2_s": (1, 2)}}, "no parameter tau2_s. Bound one of r_charge_ohm"),
        ({"bounds": {"tau1_s": (0, 2)}}, "above 0"),
        ({"bounds": {"r1_ohm": (2, 1)}}, "lower one first"),
        ({"bounds": {"r1_ohm": (-1, 1)}}, "cannot be negative"),
    ],
)
def test_an_impossible_recipe_is_refused_with_a_remedy(choices, message):
    with pytest.raises(InputError, match=message):
        fit([paper_log(OHMIC)], **choices)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "1rc"}, "1rc needs r1_ohm"),
        ({"tau1_s": 10}, "combined has no tau1_s"),
        ({"soc_pct": [0, 100]}, "no value at 0 or 100"),
        ({"ocv_k": [[3.5, 0.1]]}, "5 values"),
        ({"r_charge_ohm": [0.1, 0.2]}, "one for each of temperature_degc"),
        ({"r_charge_ohm": [-0.1]}, "not be negative"),
        ({"slow_ohm": [[0.1]]}, "given together"),
    ],
)
def test_an_impossible_circuit_is_refused_by_its_key(keys, message):
    with pytest.raises(InputError, match=f"cell.toml: circuit.*{message}"):
        with_circuit(**keys)
