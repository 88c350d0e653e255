"""Fotouhi's estimator: windowed identification, the OCV, and an ANFIS from OCV to SOC. docs/anfis.md is the guide."""

from .chain import Anfis, estimate, train

__all__ = ["Anfis", "estimate", "train"]
