"""Load a case from any source."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._case.errors import CaseError
from .._case.tables import normalize
from .._case.types import Case
from .bundled import case_function, case_names


def loadcase_mf(source: Any, dc: Any = None) -> Case:
    """Load a case from a dict or by name."""
    if isinstance(source, Mapping):
        return normalize(source)
    if source in case_names():
        return normalize(case_function(source)())
    raise CaseError(f"unknown case {source!r}")
