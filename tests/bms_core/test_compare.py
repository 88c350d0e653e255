import numpy as np
import pytest
from cells import drive, plain_cell, simulate
from extremes import extreme_case

from bms_core import Flag, InputError, compare, load_cell
from bms_core.gauge.floating import FloatEngine
from bms_core.gauge.native import NativeEngine
from bms_core.gauge.records import STATE
from bms_core.reference import ReferenceEngine
from bms_host import read_log


@pytest.fixture(scope="module")
def samples():
    return simulate(plain_cell(), *drive(2.0, 1000), 0.8)[0]


@pytest.mark.parametrize("soc0", [None, 0.5])
@pytest.mark.parametrize("name", ["samsung_20r", "panasonic_pf", "a123_lfp"])
def test_the_engines_agree_on_every_measured_log(data, name, soc0):
    paths = sorted(data.glob(f"cells/{name}/*/*.csv"))
    assert len(paths) >= 6
    for path in paths:
        result = compare(load_cell(name), read_log(path).samples, soc0)
        assert [verdict.mismatch for verdict in result.verdicts] == [None, None], path.name


def test_c_and_the_reference_agree_on_every_bit_at_the_ends_of_every_range():
    flags = 0
    for seed in range(120, 420):
        words, guess, records = extreme_case(seed)
        c, reference = np.zeros((2, len(records)), STATE)
        readings = NativeEngine(words, guess).run(records, c)
        assert np.array_equal(readings, ReferenceEngine(words, guess).run(records, reference)), f"seed {seed}"
        assert np.array_equal(c, reference), f"seed {seed}"
        flags |= np.bitwise_or.reduce(readings["flags"])
    assert flags == Flag.SATURATED | Flag.FULL | Flag.REOPENED | Flag.SOC_LIMIT


@pytest.mark.parametrize(
    ("key", "named"), [("soc_ppm", "soc_ppm"), ("flags", "flags"), ("lag", "state.lag"), ("covariance", "state.P00")]
)
def test_a_change_of_one_bit_is_caught_and_placed(samples, key, named):
    class OneBitOff(NativeEngine):
        def run(self, records, states=None):
            readings = super().run(records, states)
            (states if named.startswith("state") else readings)[key][[617, 900]] ^= 1
            return readings

    result = compare(plain_cell(), samples, engines={"c": "c", "broken": OneBitOff})
    wrong = result.verdicts[0].mismatch
    assert not result.agree
    assert (wrong.sample, wrong.time_s, wrong.field, wrong.expected ^ wrong.found) == (617, 617.0, named, 1)


@pytest.mark.parametrize(
    ("at", "ppm", "agree"), [(299, 9000, True), (300, 600, False), (300, 400, True), (999, np.nan, False)]
)
def test_float_may_differ_by_0_05_points_after_300_s(samples, at, ppm, agree):
    class Nudged(FloatEngine):
        def run(self, records, states=None):
            readings = super().run(records)
            readings["soc_ppm"][at] += ppm
            return readings

    assert compare(plain_cell(), samples, engines={"c": "c", "nudged": Nudged}).agree == agree


def test_one_engine_alone_is_no_comparison(samples):
    with pytest.raises(InputError, match="two different engines"):
        compare(plain_cell(), samples, engines=["c", "c"])
