"""Columns of the `branch` table, which are PYPOWER's."""

from pypower.idx_brch import *  # noqa: F403
