"""The papers' models and estimators, in float, beside the kernel. docs/workbench.md is the guide."""

from .contest import Contest, compare_estimators
from .problem import Estimate, Problem
from .run import ESTIMATORS, estimate

__all__ = ["ESTIMATORS", "Contest", "Estimate", "Problem", "compare_estimators", "estimate"]
