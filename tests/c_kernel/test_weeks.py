"""Weeks of ordinary use, on cells that are not the gauge's model, with sensors that are a little off."""

import numpy as np
import pytest
import seasons
from cells import changed
from particles import LFP, NMC, Particles
from weeks import fitted, from_datasheet, judge, live, sensed

from bms_core import Flag, replay

CELLS = {"NMC": NMC, "LFP": LFP}
# For each life, the most RMS error in points: of a new cell, of a worn one, from a datasheet, and with no current.
# Each is 15 % above what was measured, so that a loss of a fifth fails.
MOST = {
    ("NMC", "phone"): (0.33, 0.37, 1.45, 0.63),
    ("NMC", "bike"): (0.48, 0.46, 2.25, 0.99),
    ("NMC", "solar"): (0.41, 0.48, 2.08, 0.84),
    ("NMC", "node"): (0.32, 0.35, 2.15, 0.46),
    ("LFP", "phone"): (0.29, 0.29, 1.94, 3.38),
    ("LFP", "bike"): (0.98, 1.05, 4.15, 3.13),
    ("LFP", "solar"): (0.54, 0.86, 2.35, 3.18),
    ("LFP", "node"): (1.02, 1.12, 5.15, 5.41),
}


@pytest.mark.parametrize("health", [1.0, 0.8], ids=["new", "worn"])
@pytest.mark.parametrize(("name", "life"), MOST)
def test_the_error_is_small_the_bound_is_honest_and_the_capacity_is_learnt(name, life, health):
    chemistry, (samples, soc) = CELLS[name], live(CELLS[name], life, health)
    found = [judge(replay(fitted(chemistry), sensed(samples, chemistry.capacity_ah, way)), soc) for way in (1, -1)]
    assert max(each.rms for each in found) < MOST[name, life][health < 1]
    for each in found:
        assert (each.inside > 0.95, each.faults) == (True, 0)
        assert each.bound < (6.3 if chemistry.lfp else 2.7)
        assert each.display_rms < each.rms + 1.7
        assert each.health == (1 if life == "node" else pytest.approx(health, abs=0.033))


@pytest.mark.parametrize(("name", "life"), MOST)
def test_a_cell_file_from_the_datasheet_alone_holds_too(name, life):
    chemistry, (samples, soc) = CELLS[name], live(CELLS[name], life)
    found = judge(replay(from_datasheet(chemistry), sensed(samples, chemistry.capacity_ah)), soc)
    assert (found.inside > 0.95, found.faults) == (True, 0)
    assert found.rms < MOST[name, life][2]


@pytest.mark.parametrize(("name", "life"), MOST)
def test_with_no_current_sensor_the_bound_is_still_honest(name, life):
    chemistry, (samples, soc) = CELLS[name], live(CELLS[name], life)
    found = judge(replay(fitted(chemistry), sensed(samples, chemistry.capacity_ah), voltage_only=True), soc)
    assert (found.inside > 0.95, found.faults) == (True, 0)
    assert found.rms < MOST[name, life][3]


@pytest.mark.parametrize("error_v", [-0.003, 0.003])
def test_passing_over_the_same_plateau_each_day_does_not_shrink_the_bound_round_a_wrong_soc(error_v):
    rate = np.tile(np.repeat([-0.01, 0.02], [960, 480]), 30)
    samples, soc = Particles(LFP, 0.6).run(60, rate)
    trace = replay(fitted(LFP), changed(samples, voltage_v=samples.voltage_v + error_v))
    assert np.mean(np.abs(trace.soc - soc) <= trace.soc_bound) > 0.95
    assert trace[-1].battery.health == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", CELLS)
def test_through_days_of_cycling_heat_cold_and_a_large_offset_the_bound_is_honest(name):
    """`make soak` runs a whole year."""
    found = seasons.live(CELLS[name], 8, days_per_year=8)
    assert found.inside > 0.95
    assert Flag.SATURATED not in found.flags
