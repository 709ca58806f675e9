"""Optimal power flow. `jets`, `program`, `kkt`, `barrier` and `interior` know nothing of grids."""
