"""A cell file from a datasheet."""

import numpy as np
import pytest
from cells import at_25_degc
from scenarios import CAPACITY_AH, grade, runs

from bms_core import Curve, Gauge, InputError, new_cell
from bms_core.cell.chemistry import chemistries

# A 2 Ah cell whose voltage at C/5 falls in a straight line from 4.1 to 3.1 V.
DRAWN_AH = np.linspace(0, 2, 11)
VOLTS = 4.1 - DRAWN_AH / 2
SOCS = np.linspace(0.1, 0.9, 9)


def made(position=DRAWN_AH, volts=VOLTS, unit=None, **options):
    return new_cell(2.0, 3.0, 4.2, curve=Curve(position, volts, 0.2, unit), **{"resistance_ohm": 0.025} | options)


def test_the_ocv_is_the_curve_plus_the_drop_of_its_own_load():
    # R0 is 1.4 times the 25 mOhm, and R1 is 0.6 times R0. At 0.4 A they drop 22.4 mV.
    assert at_25_degc(made(), "ocv_v")(SOCS) == pytest.approx(3.1 + SOCS + 0.0224, abs=3e-4)
    assert at_25_degc(made(), "r0_ohm")(0.5) == pytest.approx(0.035)


@pytest.mark.parametrize("named", [True, False], ids=["its unit", "no unit"])
@pytest.mark.parametrize(
    ("position", "unit"),
    [(1000 * DRAWN_AH, "mAh"), (50 * DRAWN_AH, "%"), (100 - 50 * DRAWN_AH, "%"), (DRAWN_AH / 2, "fraction"),
     (2 - DRAWN_AH, "Ah"), (-DRAWN_AH, "Ah"), (2.5 * DRAWN_AH, "h"), (150 * DRAWN_AH, "min"), (9000 * DRAWN_AH, "s")],
)  # fmt: skip
def test_any_axis_in_any_order_gives_the_same_cell(position, unit, named):
    order = np.random.default_rng(0).permutation(11)
    assert made(position[order], VOLTS[order], unit if named else None).model == made().model


def test_points_read_by_eye_may_repeat_and_ripple():
    position, volts = np.append(DRAWN_AH, [1.0, 1.02]), np.append(VOLTS, [3.6, 3.61])
    assert at_25_degc(made(position, volts), "ocv_v")(SOCS) == pytest.approx(3.1224 + SOCS, abs=0.012)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"position": DRAWN_AH[:3], "volts": VOLTS[:3]}, "too few"),
        ({"volts": np.where(DRAWN_AH == 1, 3.0, VOLTS)}, "at 3 V is out of line"),
        ({"volts": np.where(DRAWN_AH == 1, np.nan, VOLTS)}, "lists of numbers"),
        ({"position": DRAWN_AH * 1.5, "unit": "Ah"}, "Give --capacity 3"),
        ({"position": DRAWN_AH * 12}, "not about 2 Ah in any unit"),
        ({"volts": 3 * VOLTS}, "one and the same cell"),
        ({"resistance_ohm": 25}, "0.025 for 25 milliohms"),
        ({"chemistry": "unobtainium"}, "Use lco, nmc"),
    ],
)
def test_a_datasheet_that_cannot_be_right_is_refused_with_the_remedy(changes, message):
    with pytest.raises(InputError, match=message):
        made(**changes)


def test_a_pack_has_its_cells_voltage_times_the_series_and_their_capacity_times_the_parallel():
    one, pack = made(), made(series=4, parallel=3)
    assert (pack.capacity_ah, pack.limits.voltage_max_v, pack.limits.discharge_current_a) == (6, 16.8, 7.5)
    assert at_25_degc(pack, "r0_ohm")(0.5) == pytest.approx(0.035 * 4 / 3, rel=1e-3)
    socs = [
        Gauge(cell).step(0, -0.5 * parallel, 3.6 * series).soc for cell, series, parallel in ((one, 1, 1), (pack, 4, 3))
    ]
    assert socs[1] == pytest.approx(socs[0], abs=1e-3)


def test_limits_that_the_datasheet_did_not_give_are_marked():
    limits = made(limits={"charge_current_a": 1.5}).limits
    assert (limits.charge_current_a, len(limits.inferred)) == (1.5, 6)


@pytest.mark.parametrize(
    ("name", "window", "nominal_v"),
    [("LiPo", (3.0, 4.2), 3.8), ("NMC", (2.5, 4.2), 3.65), ("nca", (2.5, 4.2), 3.65), ("LiFePO4", (2.5, 3.65), 3.28),
     ("lmo", (3.0, 4.2), 3.85), ("Sodium ion", (1.5, 4.0), 3.1), ("NiMH", (1.0, 1.45), 1.27),
     ("lead-acid", (10.5, 14.4), 12.2), ("lfp", (10.0, 14.6), 13.1), ("LiHV", (3.0, 4.35), 3.85)],
)  # fmt: skip
def test_each_chemistry_rests_at_its_well_known_voltage_when_half_full(name, window, nominal_v):
    cell = new_cell(2.0, *window, chemistry=name)
    assert at_25_degc(cell, "ocv_v")(0.5) == pytest.approx(nominal_v, rel=0.025)


def test_each_chemistry_names_the_data_behind_it():
    makers = ("CALCE", "Kollmeyer", "Oak Ridge", "SINTEF", "Fotouhi", "Oxford")
    assert [any(maker in kind.source for maker in makers) for kind in chemistries()] == [True] * 8


@pytest.mark.parametrize(
    ("window", "options", "message"),
    [
        ((3.0, 4.2), {"chemistry": "lfp"}, "does not suit lfp"),
        ((12.0, 16.8), {"chemistry": "nmc", "series": 4}, "figures of one cell"),
        ((4.2, 3.0), {"chemistry": "nmc"}, "lowest first"),
        ((3.0, 4.2), {}, "curve or its chemistry"),
    ],
)
def test_voltages_that_do_not_suit_the_chemistry_are_refused(window, options, message):
    with pytest.raises(InputError, match=message):
        new_cell(2.0, *window, **options)


@pytest.mark.parametrize("kind", ["wrong", "reboot", "cheap"])
@pytest.mark.parametrize(
    ("name", "chemistry", "window"), [("ae_nmc", "nmc", (2.7, 4.2)), ("plett_a123", "lfp", (2, 3.6))]
)
def test_a_chemistry_alone_is_honest_on_measured_cells_that_did_not_go_into_it(data, name, chemistry, window, kind):
    cell = new_cell(CAPACITY_AH[name], *window, chemistry=chemistry)
    assert np.mean([grade(cell, *run)[1] for run in runs(data, name, kind)]) >= 0.9


@pytest.mark.parametrize(
    ("chemistry", "window", "cells"),
    [
        ("lfp", (40, 55.2), 16),
        ("lfp", (40, 58.4), 16),
        ("lfp", (10, 14.6), 4),
        ("nimh", (10, 16), 10),
        ("nimh", (6, 9.6), 6),
        ("lead-acid", (10.5, 14.6), 6),
        ("lead-acid", (10.8, 13.8), 6),
        ("lead-acid", (21, 28.8), 12),
        ("nmc", (39, 54.6), 13),
    ],
)
def test_a_blocks_voltages_show_how_many_cells_it_has(chemistry, window, cells):
    assert f"taken as {cells} cells in series" in new_cell(7, *window, chemistry=chemistry).source


def test_voltages_that_suit_two_counts_are_refused():
    with pytest.raises(InputError, match=r"15 or 16 cells.*--series"):
        new_cell(100, 41, 56.1, chemistry="lfp")


@pytest.mark.parametrize(
    ("chemistry", "window", "series"),
    [("lfp", (2.5, 3.65), 24), ("nmc", (3, 4.2), 20), ("lead-acid", (10.5, 14.4), 4), ("nimh", (1, 1.45), 30)],
)
def test_a_pack_of_48_volts_and_more_gauges_as_its_cell_does(chemistry, window, series):
    one, pack = (new_cell(7, *window, chemistry=chemistry, series=count) for count in (1, series))
    volts = one.model.ocv_v[2][-10]
    alone, packed = Gauge(one).step(0, 0, volts), Gauge(pack).step(0, 0, series * volts)
    assert packed.soc == pytest.approx(alone.soc, abs=0.005)
    assert packed.soc_bound > 0.9 * alone.soc_bound


def test_a_charges_curve_is_refused():
    with pytest.raises(InputError, match="as only a charge does"):
        new_cell(5, 2.5, 4.2, curve=Curve([0, 0.5, 2, 3.5, 4.4, 5], [3.1, 3.55, 3.8, 4.05, 4.2, 4.2], 0.2))
