"""Columns of the `gen` table, which are PYPOWER's."""

from pypower.idx_gen import *  # noqa: F403
