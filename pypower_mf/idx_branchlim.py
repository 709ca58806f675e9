"""Columns of the `branchlim` table, counted from 0."""

LIM_BRANCH = 0
LIM_PMAX = 1
LIM_IMAX = 2
