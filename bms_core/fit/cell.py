"""From logs to a whole cell description."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..cell.file import make_cell
from ..cell.keys import significant
from ..cell.usual import SENSOR_OFFSET_C
from ..errors import InputError
from ..samples import Floats, Samples
from .advice import next_test
from .anchor import Starts, held_top_v, known_soc, starts_of
from .circuit import fit_circuit
from .cutoffs import cutoffs
from .design import Grid, Run, grid_for, prepare
from .extend import extend_temperatures
from .hysteresis import hysteresis_v
from .limits import infer_limits
from .noise import charge_error_v, noise_levels
from .plausible import check_capacity, check_logs, soc_covered
from .prior import prior_for
from .result import Fit, LogFit

_SOC_BIN = 0.1
_DEGC_BIN = 10.0


def fit_logs(
    logs: Sequence[Samples],
    capacity_ah: float,
    soc0: Starts,
    name: str,
    source: str,
    limits: Mapping[str, float],
    coulombic_efficiency: float,
    insist: bool,
) -> Fit:
    """The work behind `fit_cell`."""
    if not logs:
        raise InputError("There is no log to fit. Give at least one.")
    if not 0.001 <= capacity_ah <= 2000:
        raise InputError(f"A capacity of {capacity_ah:g} Ah is outside 0.001 to 2000. Give it in ampere-hours.")
    if not 0.5 <= coulombic_efficiency <= 1:
        raise InputError(f"A coulombic efficiency of {coulombic_efficiency:g} is impossible. Give 0.5 to 1.")
    starts = starts_of(soc0, len(logs))
    top_v = limits.get("voltage_max_v") or max(held_top_v(log, capacity_ah) for log in logs)
    socs = (
        known_soc(log, capacity_ah, start, coulombic_efficiency, top_v) for log, start in zip(logs, starts, strict=True)
    )
    runs = [prepare(log, soc, capacity_ah) for log, soc in zip(logs, socs, strict=True)]
    check_logs(runs)
    if not insist:
        check_capacity(runs, capacity_ah, limits.get("voltage_min_v"))
    covered = soc_covered(runs, capacity_ah, insist)
    grid = grid_for(runs)
    prior = prior_for(runs, grid)
    circuit = fit_circuit(runs, grid, prior)
    if np.ptp(circuit.ocv_v, axis=1).min() < 1e-3:
        raise InputError(f"{logs[0].name}: the voltage does not rise with charge. Check the sign of the current.")
    noise = noise_levels(runs, grid, circuit, covered)
    tables = {"ocv": circuit.ocv_v, "r0": circuit.r0, "r1": circuit.r1, "tau": circuit.tau_s}
    tables |= {"ocv_noise": noise.ocv_v, "slow": noise.slow, "fast": noise.fast}
    degc, tables = extend_temperatures(grid.degc, tables)
    seen_degc = np.concatenate([run.log.temperature_degc for run in runs])
    lift_v = hysteresis_v(runs, grid, circuit)
    unlifted_v = [(circuit.charge_lift_v - lift_v) * run.branch for run in runs]
    residuals_v = list(map(np.add, circuit.residuals_v, unlifted_v))
    left_out_v = list(map(np.add, circuit.left_out_residuals_v, unlifted_v))
    all_limits, margins = infer_limits(runs, capacity_ah, grid.soc, circuit.ocv_v[grid.room], limits)
    keys = {
        "name": name,
        "source": source,
        "capacity_ah": capacity_ah,
        "coulombic_efficiency": coulombic_efficiency,
        "limits": all_limits,
        "protection": margins,
        "cutoffs": cutoffs(runs, capacity_ah, all_limits["voltage_min_v"]),
        "coverage": {
            "soc_pct": np.round(100 * np.array(covered), 1).tolist(),
            "temperature_degc": np.round([seen_degc.min(), seen_degc.max()], 1).tolist(),
        },
        "model": {
            "soc_pct": np.round(100 * grid.soc, 1).tolist(),
            "temperature_degc": np.round(degc, 1).tolist(),
            "hysteresis_v": round(lift_v, 5),
            "ocv_v": np.round(np.maximum(tables["ocv"], 0.01), 5).tolist(),
            "r0_ohm": significant(tables["r0"] / capacity_ah, 4),
            "r1_ohm": significant(tables["r1"] / capacity_ah, 4),
            "tau_s": significant(tables["tau"], 3),
        },
        "noise": {
            "voltage_v": round(noise.voltage_v, 5),
            "current_offset_a": significant(SENSOR_OFFSET_C * capacity_ah, 4),
            "charge_v": charge_error_v(runs, left_out_v),
            "ocv_v": significant(tables["ocv_noise"], 3),
            "slow_ohm": significant(tables["slow"] / capacity_ah, 3),
            "fast_ohm": significant(tables["fast"] / capacity_ah, 3),
        },
    }
    errors = map(_log_fit, runs, residuals_v, left_out_v)
    return Fit(
        make_cell(keys, "the fitted cell"), tuple(errors), _gaps(runs, grid, covered), next_test(runs, prior, covered)
    )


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
