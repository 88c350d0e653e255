"""Fit a cell's model and noise levels to its logs."""
