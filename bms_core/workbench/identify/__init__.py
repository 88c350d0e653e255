"""Fit the papers' models to logs: their terms, the cost of any set of parameters, and two ways to minimise it."""
