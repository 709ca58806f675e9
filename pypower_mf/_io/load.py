"""Load a case from any source."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._case.tables import normalize
from .._case.types import Case
from .bundled import case_function, case_names
from .legacy import to_version_2
from .powermodels import from_powermodels, is_powermodels
from .text import read_text


def _raw(source: Any) -> Case:
    if isinstance(source, Mapping):
        return dict(source)
    if source in case_names():
        return case_function(source)()
    from .m_reader import read_m

    return read_m(read_text(Path(source)), str(source))


def loadcase_mf(source: Any, dc: Any = None) -> Case:
    """Load a case from a dict, a file or by name."""
    raw = _raw(source) | ({} if dc is None else _raw(dc))
    case = from_powermodels(raw) if is_powermodels(raw) else normalize(raw)
    to_version_2(case, raw)
    return case
