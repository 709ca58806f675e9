"""Columns of the `bus` table, which are PYPOWER's."""

from pypower.idx_bus import *  # noqa: F403
