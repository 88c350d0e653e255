"""The papers' models and estimators, in float, beside the kernel. docs/workbench.md is the guide."""

from .contest import Contest, compare_estimators
from .identify.fit import ModelFit, Recipe, fit_model
from .identify.rank import Ranking, rank_models
from .problem import Estimate, Problem
from .run import ESTIMATORS, estimate

__all__ = [
    "ESTIMATORS",
    "Contest",
    "Estimate",
    "ModelFit",
    "Problem",
    "Ranking",
    "Recipe",
    "compare_estimators",
    "estimate",
    "fit_model",
    "rank_models",
]
