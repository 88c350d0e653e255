"""One cell (docs/modules.md, section 7). `before` and `after` let another gauge run between the modules."""

from .display import display_step
from .gauge import step
from .health import health_step
from .protect import protect
from .save import save_due
from .sensors import screen
from .signature import Record, Sample, Table, as_sample, jit_inline, jit_inner
from .state import EMPTY


@jit_inline
def battery_step(state: Record, cell: Table, sample: Record, report: Record) -> None:
    """Take a `STATE` and a `SAMPLE` record, and fill a `REPORT` record."""
    screened = before(state, cell, sample, report)
    gauged = step(state.gauge, cell, screened)
    report.soc_ppm, report.bound_ppm, report.counted_ppm, report.model_uv, report.flags = gauged
    after(state, cell, screened, report)


@jit_inner
def before(state: Record, cell: Table, sample: Record, report: Record) -> Sample:
    """Screen and protect. Return the sample for the gauge."""
    measured = as_sample(sample)
    if state.gauge.phase == EMPTY:
        report.faults = report.may_charge = report.may_discharge = 0
        return measured
    suspects, screened = screen(state.sensors, state.gauge, cell, measured)
    report.faults, report.may_charge, report.may_discharge = protect(state.protection, cell, measured, suspects)
    return screened


@jit_inline
def after(state: Record, cell: Table, screened: Sample, report: Record) -> None:
    """Fill the rest of a report that has been through `before` and holds the gauge's reading."""
    g = state.gauge
    health, display, due = (0, 0, 0, 0), (0, 0, 0, 0, 0), 0
    if g.phase != EMPTY:
        health = health_step(state.health, g, cell, screened, report)
        display = display_step(state.display, g, cell, screened)
        due = save_due(state.saver, g, screened[0])
    report.capacity_uah, report.health_ppm, report.resistance_ppm, report.millicycles = health
    report.display_ppm, report.to_empty_s, report.to_full_s, report.charge_ua, report.discharge_ua = display
    report.charge_ua *= report.may_charge
    report.discharge_ua *= report.may_discharge
    report.save_due = due
