"""Columns of the `grid` table, counted from 0."""

GRID_ZONE = 0
FREQ = 1
FREQ_DATA = 2
KV = 3
FREQ_MIN = 4
FREQ_MAX = 5
KV_MIN = 6
KV_MAX = 7
