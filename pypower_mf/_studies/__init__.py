"""Many solves of one case: prepared models, time series, contingencies and upgrades."""
