"""Everything public, in one namespace, as `pypower.api` has it."""

from __future__ import annotations

from collections.abc import Callable as _Callable
from typing import Any as _Any

from ._case.errors import CaseError, CaseWarning
from ._case.nameplate import lcc_columns, line_pi, loss_columns
from ._case.options import mfoption
from ._case.tables import addrow
from ._io import bundled as _bundled
from ._io.load import loadcase_mf

__all__ = [
    "CaseError",
    "CaseWarning",
    "addrow",
    "lcc_columns",
    "line_pi",
    "loadcase_mf",
    "loss_columns",
    "mfoption",
]


_LAZY = {
    "savecase_mf": "_io.save",
    "savecsv_mf": "_io.export",
    "to_frames": "_io.export",
    "runpf_mf": "_run",
    "runopf_mf": "_run",
    "checkcase": "_run",
    "printpf_mf": "_report.report",
    "to_hvdc": "_studies.upgrade",
    "to_lfac": "_studies.upgrade",
    "prepare_mf": "_studies.prepared",
    "runts_mf": "_studies.timeseries",
    "runca_mf": "_studies.contingency",
}


def __getattr__(name: str) -> _Callable[[], dict[str, _Any]]:
    """Import a bundled case when it is first asked for."""
    if name in _LAZY:
        import importlib

        return getattr(importlib.import_module(f"pypower_mf.{_LAZY[name]}"), name)
    if name.startswith("case") and name in _bundled.case_names():
        return _bundled.case_function(name)
    raise AttributeError(f"pypower_mf has no attribute {name!r}")
