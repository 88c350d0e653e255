"""When a log contradicts its cell file, the bound widens and the cause is named."""

import numpy as np
import pytest
import scenarios
from cells import changed
from particles import LFP, NMC, Particles
from product import Product
from weeks import LIVES, bench_logs, fitted, live, sensed

from bms_core import load_cell, replay
from bms_core.gauge.diagnose import diagnose
from bms_host import read_log


def used(name="samsung_20r", **age):
    """Two cycles of a load that steps, and of a charge."""
    product = Product(name, 0.95, **age)
    scale = min(product.health, 1) / max(age.get("resistance", 1) / 2, 1)
    for _ in range(2):
        while product.soc > 0.25:
            product.run(-0.6 * scale, 120, 10).run(0, 120, 10)
        while product.soc < 0.9:
            product.run(0.3 * scale, 60, 10)
    return product


def late_share_inside(cell, samples, socs):
    trace = replay(cell, samples)
    return np.mean((np.abs(trace.soc - socs) <= trace.soc_bound)[len(samples) // 4 :])


@pytest.mark.parametrize("times", [4, 10])
def test_a_resistance_far_above_the_files(times):
    product = used(resistance=times)
    found = diagnose(product.cell, product.log())
    assert (found.cause, found.ratio) == ("resistance", pytest.approx(times, rel=0.2))
    assert late_share_inside(product.cell, product.log(), product.socs) > 0.9


@pytest.mark.parametrize("health", [0.35, 0.5, 2.0])
def test_a_capacity_far_from_the_files(health):
    product = used(health=health)
    found = diagnose(product.cell, product.log())
    assert (found.cause, found.ratio) == ("capacity", pytest.approx(health, rel=0.1))
    assert late_share_inside(product.cell, product.log(), product.socs) > 0.9


@pytest.mark.parametrize("name", ["samsung_20r", "a123_lfp"])
def test_a_reversed_current(name):
    product = used(name)
    reversed_log = changed(product.log(), current_a=-product.log().current_a)
    assert diagnose(product.cell, reversed_log).cause == "sign"
    assert late_share_inside(product.cell, reversed_log, product.socs) > 0.9


def test_a_reversed_current_that_never_steps():
    log = Product("samsung_20r", 0.95).run(-0.5, 5400, 10).log()
    assert diagnose(load_cell("samsung_20r"), changed(log, current_a=-log.current_a)).cause == "sign"


def test_a_cell_of_another_chemistry():
    log = Particles(LFP._replace(capacity_ah=NMC.capacity_ah), 0.97).run(10, np.tile([-0.6] * 12 + [0] * 12, 46))[0]
    assert diagnose(fitted(NMC), log).cause == "cell"


@pytest.mark.parametrize("chemistry", [NMC, LFP], ids=["NMC", "LFP"])
def test_a_worn_cell_with_a_sensor_that_is_off_is_still_the_same_cell(chemistry):
    logs = [sensed(live(chemistry, life, 0.8)[0], chemistry.capacity_ah) for life in LIVES] + bench_logs(chemistry, 10)
    assert [diagnose(fitted(chemistry), log) for log in logs] == [None] * 6


def test_no_measured_log_contradicts_its_own_preset(data):
    paths = sorted(data.glob("cells/*/*/*.csv"))
    assert [path for path in paths if diagnose(load_cell(path.parts[-3]), read_log(path).samples)] == []


def test_on_two_measured_weeks_with_fifty_times_the_resistance_the_bound_holds_and_the_cause_is_named(data):
    folder = data / "more_cells/nissan_leaf"
    cell = scenarios.fitted(data, "nissan_leaf")
    log = read_log(folder / "extra/14_days.csv").samples
    trace, found = replay(cell, log), diagnose(cell, log)
    assert np.mean(np.abs(trace.soc - 1 - log.net_capacity_ah / 30.5) <= trace.soc_bound) > 0.9
    assert (found.cause, found.ratio) == ("resistance", pytest.approx(50, rel=0.3))
