"""The experiment of Fotouhi, Propp and Auger (CEEC 2015), on the model of their six-cell NiMH pack.

    python examples/fotouhi.py wltc_3b.csv udds.csv

Each argument is a speed trace. The paper's mean errors are 2.13 points on WLTC class 3 and 1.12 on UDDS, and its
largest are 9.90 and 3.58.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from bms_core import Cell, InputError, load_cell
from bms_core.cell.file import with_limits
from bms_core.simulate import drive
from bms_core.workbench import anfis, estimate
from bms_core.workbench.windows import fit_windows
from bms_host.simulate import read_lap, simulate_plan

SCALE = 500


def identify(pack: Cell) -> None:
    """Section II: 1C pulses from full to empty, and the circuit in each 1 % of SOC."""
    fit = fit_windows([simulate_plan("pulse", pack).samples], pack.capacity_ah)
    ocv_v, r0_ohm, rp_ohm, cp_f = fit.at(0.5)
    print(f"The pulse test gives {len(fit.windows.soc)} windows. At 50 %:")
    print(f"  OCV {ocv_v:.4f} V, R0 {r0_ohm:.4f} ohm, Rp {rp_ohm:.4f} ohm, Cp {cp_f:.0f} F\n")


def gauge(pack: Cell, traces: list[Path]) -> None:
    """Sections III to V. The network learns from random loads, so it has seen none of the traces."""
    averaged = anfis.train(pack)
    alone = replace(averaged, memory=0.0)
    width = max(len(path.name) for path in [*traces, Path("Trace")])
    print(f"{'':{width}}  {'':30}  {'SOC error, points':>28}")
    print(f"{'':{width}}  {'Speed error':>11}  {'':17}  {'each window':>13}  {'averaged':>13}")
    print(f"{'Trace':{width}}  {'km/h RMS':>11}  {'Laps':>5}  {'End SOC, %':>10}" + f"  {'mean':>6} {'max':>6}" * 2)
    for path in traces:
        lap, _ = read_lap(path)
        run = drive(pack, lap, SCALE)
        row = f"{path.name:{width}}  {3.6 * lap.rms_error_mps:11.2f}  {run.samples.time_s[-1] / lap.time_s[-1]:5.1f}"
        row += f"  {100 * run.true_soc[-1]:z10.1f}"
        for estimator in (alone, averaged):
            error = 100 * np.abs(estimate(pack, run.samples, estimator).soc - run.true_soc)
            row += f"  {error.mean():6.2f} {error.max():6.2f}"
        print(row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("traces", metavar="TRACE", type=Path, nargs="+")
    traces = parser.parse_args().traces
    # The paper limits the current only at the cut-off, so the preset's current limits are put out of reach.
    pack = with_limits(load_cell("nimh_6s"), {"discharge_current_a": 100.0, "charge_current_a": 100.0})
    try:
        identify(pack)
        gauge(pack, traces)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
