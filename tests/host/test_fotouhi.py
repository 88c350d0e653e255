import subprocess
import sys

import pytest
from checkout import ROOT

from bms_host.simulate import read_lap

EXAMPLE = ROOT / "examples/fotouhi.py"


def test_the_example_reaches_the_papers_mean_errors(data):
    traces = [data / "cycles" / name for name in ("wltc_3b.csv", "udds.csv")]
    output = subprocess.run([sys.executable, EXAMPLE, *traces], capture_output=True, text=True, check=True).stdout
    assert "OCV 7.69" in output
    for row, paper in zip(output.splitlines()[-2:], (2.13, 1.12), strict=True):
        speed_error, laps, end_soc, each_window, _, averaged, _ = map(float, row.split()[1:])
        assert speed_error < 2
        assert laps > 2
        assert end_soc == 0
        assert averaged < each_window < paper


@pytest.mark.parametrize(("name", "km"), [("udds", 11.990), ("us06", 12.888), ("hwfet", 16.507), ("wltc_3b", 23.266)])
def test_the_car_follows_each_standard_cycle_over_its_published_length(data, name, km):
    lap, notes = read_lap(data / f"cycles/{name}.csv")
    assert 3.6 * lap.rms_error_mps < 2
    assert lap.distance_m / 1e3 == pytest.approx(km, rel=0.002)
    assert notes == ()
