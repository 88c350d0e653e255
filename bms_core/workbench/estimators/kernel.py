"""The fixed-point kernel, as one estimator among the others. It always runs on the cell file's 1RC tables."""

from ...gauge.run import replay
from ..problem import Estimate, Problem


def estimate(problem: Problem) -> Estimate:
    trace = replay(problem.cell, problem.samples, problem.soc0, soc0_bound=problem.soc0_bound)
    return Estimate(trace.soc, trace.soc_bound, trace.model_voltage_v)
