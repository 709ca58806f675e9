"""The calls that take a case from its source to its report."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

from ._case.checks import CheckedCase, inspect_case
from ._case.errors import CaseError, CaseWarning, Problem
from ._case.options import mfoption
from ._case.types import Case, Options
from ._io.load import loadcase_mf
from ._network.network import build_network
from ._powerflow.roles import assign_roles
from ._powerflow.solve import solve_case

Path = str | os.PathLike[str]


def runpf_mf(
    casedata: Any = None,
    ppopt: Mapping[str, Any] | None = None,
    fname: Path = "",
    solvedcase: Path = "",
) -> tuple[Case, int]:
    """Run a power flow."""
    started = perf_counter()
    results = solve_case(loadcase_mf("case9" if casedata is None else casedata), mfoption(ppopt))
    results["et"] = perf_counter() - started
    return results, results["success"]
