"""From logs to a whole cell description."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..cell.file import make_cell
from ..cell.keys import SOC_RANGE_PCT
from ..cell.model import BRANCH_RATE, charge_branch
from ..errors import InputError
from ..samples import Floats, Samples
from .anchor import known_soc
from .circuit import fit_circuit
from .cutoffs import cutoffs
from .design import Grid, Run, grid_for, prepare
from .extend import extend_temperatures
from .limits import infer_limits
from .noise import noise_levels
from .result import Fit, LogFit

_SENSOR_OFFSET_C = 1 / 64
_LEAST_SAMPLES = 20
_LEAST_SOC_SPAN = 0.05
_MOST_OUTSIDE_SHARE = 0.25
_SOC_BIN = 0.1
_DEGC_BIN = 10.0


def fit_logs(
    logs: Sequence[Samples],
    capacity_ah: float,
    soc0: float | None,
    name: str,
    source: str,
    limits: Mapping[str, float],
    coulombic_efficiency: float,
) -> Fit:
    """The work behind `fit_cell`."""
    if not logs:
        raise InputError("There is no log to fit. Give at least one.")
    if not 0.001 <= capacity_ah <= 2000:
        raise InputError(f"A capacity of {capacity_ah:g} Ah is outside 0.001 to 2000. Give it in ampere-hours.")
    if not 0.5 <= coulombic_efficiency <= 1:
        raise InputError(f"A coulombic efficiency of {coulombic_efficiency:g} is impossible. Give 0.5 to 1.")
    if soc0 is not None and not SOC_RANGE_PCT[0] <= 100 * soc0 <= SOC_RANGE_PCT[1]:
        raise InputError(f"soc0 is {soc0:g}. Give a fraction between -0.05 and 1.05.")
    runs = [prepare(log, known_soc(log, capacity_ah, soc0, coulombic_efficiency), capacity_ah) for log in logs]
    covered = _soc_covered(runs, capacity_ah)
    grid = grid_for(runs)
    circuit = fit_circuit(runs, grid)
    if np.ptp(circuit.ocv_v, axis=1).min() < 1e-3:
        raise InputError(f"{logs[0].name}: the voltage does not rise with charge. Check the sign of the current.")
    noise = noise_levels(runs, grid, circuit, covered)
    tables = {"ocv": circuit.ocv_v, "r0": circuit.r0, "r1": circuit.r1, "tau": circuit.tau_s}
    tables |= {"ocv_noise": noise.ocv_v, "slow": noise.slow, "fast": noise.fast}
    degc, tables = extend_temperatures(grid.degc, tables)
    seen_degc = np.concatenate([run.log.temperature_degc for run in runs])
    hysteresis_v = min(circuit.hysteresis_v, _most_hysteresis_v(grid, circuit.ocv_v))
    all_limits = infer_limits(runs, capacity_ah, np.interp(1.0, grid.soc, circuit.ocv_v[-1]), limits)
    keys = {
        "name": name,
        "source": source,
        "capacity_ah": capacity_ah,
        "coulombic_efficiency": coulombic_efficiency,
        "limits": all_limits,
        "cutoffs": cutoffs(runs, capacity_ah, all_limits["voltage_min_v"]),
        "coverage": {
            "soc_pct": np.round(100 * np.array(covered), 1).tolist(),
            "temperature_degc": np.round([seen_degc.min(), seen_degc.max()], 1).tolist(),
        },
        "model": {
            "soc_pct": np.round(100 * grid.soc, 1).tolist(),
            "temperature_degc": np.round(degc, 1).tolist(),
            "hysteresis_v": round(hysteresis_v, 5),
            "ocv_v": np.round(np.maximum(tables["ocv"], 0.01), 5).tolist(),
            "r0_ohm": _significant(tables["r0"] / capacity_ah, 4),
            "r1_ohm": _significant(tables["r1"] / capacity_ah, 4),
            "tau_s": _significant(tables["tau"], 3),
        },
        "noise": {
            "voltage_v": round(noise.voltage_v, 5),
            "current_offset_a": float(f"{_SENSOR_OFFSET_C * capacity_ah:.4g}"),
            "ocv_v": _significant(tables["ocv_noise"], 3),
            "slow_ohm": _significant(tables["slow"] / capacity_ah, 3),
            "fast_ohm": _significant(tables["fast"] / capacity_ah, 3),
        },
    }
    errors = (
        _log_fit(run, *np.add(residuals_v, (circuit.hysteresis_v - hysteresis_v) * charge_branch(run.soc)))
        for run, *residuals_v in zip(runs, circuit.residuals_v, circuit.left_out_residuals_v, strict=True)
    )
    return Fit(make_cell(keys, "the fitted cell"), tuple(errors), _gaps(runs, grid, covered))


def _most_hysteresis_v(grid: Grid, ocv_v: Floats) -> float:
    """The two branches meet at full, and the charge branch must still rise on its way there.

    A cycler's counter that drifts over a slow charge would otherwise pass for so much hysteresis that no charge ends.
    """
    warm_v = ocv_v[np.abs(grid.degc - 25).argmin()]
    return float(np.diff(np.interp([1 - 1 / BRANCH_RATE, 1], grid.soc, warm_v))[0] / 2)


def _soc_covered(runs: list[Run], capacity_ah: float) -> tuple[float, float]:
    """Return the SOC range that the logs reached, and refuse logs that cannot be this cell's."""
    for run in runs:
        name, low, high = run.log.name, 100 * run.soc.min(), 100 * run.soc.max()
        if len(run.log) >= _LEAST_SAMPLES and run.dt_s.sum() == 0:
            raise InputError(f"{name}: all its time stamps are the same. Name the time's column with --columns.")
        if len(run.log) < _LEAST_SAMPLES:
            raise InputError(f"{name}: the log is too short to fit. Give one of {_LEAST_SAMPLES} samples or more.")
        if run.log.voltage_v.max() > 100 or np.median(run.log.voltage_v) <= 0:
            raise InputError(f"{name}: the voltages are not between 0 and 100 V. Check the column's unit.")
        if np.average(run.weight == 0, weights=run.dt_s) > _MOST_OUTSIDE_SHARE:
            cause = "the sign of the current (positive charges)" if high > SOC_RANGE_PCT[1] else "the current's unit"
            raise InputError(
                f"{name}: with {capacity_ah:g} Ah its SOC would run from {low:.0f} to {high:.0f} %. "
                f"Check the capacity, the starting SOC, the time's unit and {cause}."
            )
    levels = [float(np.median(run.log.voltage_v)) for run in runs]
    if max(levels) > 1.5 * min(levels):
        low_run, high_run = runs[int(np.argmin(levels))], runs[int(np.argmax(levels))]
        raise InputError(
            f"{low_run.log.name} is near {min(levels):.2f} V and {high_run.log.name} near {max(levels):.2f} V. "
            "Fit logs of one kind of cell only."
        )
    soc = np.concatenate([run.soc[run.weight > 0] for run in runs])
    if np.ptp(soc) < _LEAST_SOC_SPAN:
        raise InputError(
            f"{runs[0].log.name}: with {capacity_ah:g} Ah the logs span only {100 * np.ptp(soc):.1f} % of SOC. "
            "Check that the capacity is in Ah, or add a log of a deeper discharge."
        )
    return float(soc.min()), float(soc.max())


def _log_fit(run: Run, residual_v: Floats, left_out_v: Floats) -> LogFit:
    weight = np.clip(run.dt_s, 0.01, 1.0) * (run.weight > 0)
    square, size, left_out = np.average([residual_v**2, np.abs(residual_v), left_out_v**2], axis=1, weights=weight)
    return LogFit(run.log.name, run.soc, residual_v, float(np.sqrt(square)), float(size), float(np.sqrt(left_out)))


def _gaps(runs: list[Run], grid: Grid, covered: tuple[float, float]) -> tuple[str, ...]:
    soc = np.concatenate([run.soc for run in runs])
    degc = np.concatenate([run.log.temperature_degc for run in runs])
    low, high = round(degc.min()), round(degc.max())
    gaps = [f"temperatures below {low} and above {high} degC" if low < high else f"temperatures other than {low} degC"]
    gaps += [f"{round(low)} to {round(high)} degC" for low, high in _holes(degc, _DEGC_BIN)]
    gaps += [
        f"SOC {round(100 * low)} to {round(100 * high)} %"
        for low, high in _holes(np.append(np.clip(soc, 0, 1), [0, 1]), 0.03)
    ]
    nearest = np.abs(degc[:, None] - grid.degc).argmin(axis=1)
    for row in np.unique(nearest):
        gaps += [
            f"SOC {round(100 * low)} to {round(100 * high)} % near {round(float(grid.degc[row]))} degC"
            for low, high in _holes(np.clip(np.append(soc[nearest == row], covered), 0, 1), _SOC_BIN)
            if len(grid.degc) > 1
        ]
    return tuple(gaps)


def _holes(values: Floats, wider_than: float) -> list[tuple[float, float]]:
    seen = np.unique(values)
    return [(seen[k], seen[k + 1]) for k in np.flatnonzero(np.diff(seen) > wider_than)]


def _significant(table: Floats, digits: int) -> list[list[float]]:
    return [[float(f"{value:.{digits}g}") for value in row] for row in table]
