"""The presets on measured drive cycles that they were not fitted to."""

import numpy as np
import pytest
from cells import changed
from scenarios import grade, scenario

from bms_core import Cell, Samples, load_cell

SCENARIOS = ("wrong", "reboot", "cheap")
# The most mean RMSE in each scenario, then the widest median bound in `wrong`, in points.
TARGETS = {"samsung_20r": (0.5, 0.55, 0.55, 1.5), "panasonic_pf": (1.1, 2.4, 1.3, 4.5), "a123_lfp": (0.8, 9.5, 1.1, 5)}


def runs(data, name, kind):
    return [scenario(kind, path, load_cell(name).capacity_ah) for path in sorted(data.glob(f"cells/{name}/check/*"))]


@pytest.mark.parametrize("kind", SCENARIOS)
@pytest.mark.parametrize("name", TARGETS)
def test_the_error_is_small_and_the_bound_is_honest(data, name, kind):
    rmse, inside, bound = np.mean([grade(load_cell(name), *run) for run in runs(data, name, kind)], axis=0)
    target = TARGETS[name][SCENARIOS.index(kind)]
    assert rmse <= target
    assert inside >= 0.9
    assert bound <= (TARGETS[name][3] if kind == "wrong" else 5 * target)


@pytest.mark.parametrize("kind", SCENARIOS)
@pytest.mark.parametrize("capacity_ah", [0.04, 300.0])
def test_a_cells_size_does_not_change_its_score(data, capacity_ah, kind):
    cell, size = load_cell("samsung_20r"), capacity_ah / 2
    keys = cell.model_dump() | {"capacity_ah": capacity_ah}
    for section in (keys["limits"], keys["model"], keys["noise"]):
        section |= {key: value * size for key, value in section.items() if key.endswith("_a")}
        section |= {key: np.divide(value, size).tolist() for key, value in section.items() if key.endswith("_ohm")}
    for samples, guess, truth in runs(data, "samsung_20r", kind):
        resized = grade(Cell.model_validate(keys), changed(samples, current_a=size * samples.current_a), guess, truth)
        assert resized == pytest.approx(grade(cell, samples, guess, truth), abs=0.01)


@pytest.mark.parametrize("dt_s", [0.01, 10.0])
@pytest.mark.parametrize("name", TARGETS)
def test_it_converges_and_the_bound_holds_at_other_sample_rates(data, name, dt_s):
    path = next(data.glob(f"cells/{name}/check/[fu]*_25C.csv"))
    log, guess, truth = scenario("wrong", path, load_cell(name).capacity_ah)
    time_s = np.arange(log.time_s[0], log.time_s[-1], dt_s)

    def averaged(values):
        area = np.interp(time_s, log.time_s, np.cumsum(values * log.dt_s))
        return np.append(values[0], np.diff(area) / dt_s)

    samples = Samples(time_s, *map(averaged, (log.current_a, log.voltage_v, log.temperature_degc)))
    rmse, inside, _ = grade(load_cell(name), samples, guess, np.interp(time_s, log.time_s, truth))
    assert rmse <= 1  # From 30 points off.
    assert inside >= 0.9
