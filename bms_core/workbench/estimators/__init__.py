"""One file for each estimator. Each has a function `estimate`, and a line in `run.ESTIMATORS`."""
