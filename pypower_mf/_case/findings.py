"""A collector of problems that names table, row, column and value."""

from __future__ import annotations

import numpy as np

from .errors import Problem
from .schema import TABLES
from .tables import table_of
from .types import Array, Case


class Findings:
    """The problems found so far in one normalized case."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.problems: list[Problem] = []

    @property
    def errors(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.severity == "error"]

    def error(self, table: str, column: int, where: Array, message: str) -> None:
        """Record an error for each row of `table` that the mask `where` marks."""
        self._record(table, column, where, message, "error")

    def warning(self, table: str, column: int, where: Array, message: str) -> None:
        """Record a warning for each row of `table` that the mask `where` marks."""
        self._record(table, column, where, message, "warning")

    def _record(self, table: str, column: int, where: Array, message: str, severity: str) -> None:
        if not np.count_nonzero(where):
            return
        names, rows = TABLES[table].names, table_of(self.case, table)
        for row in np.flatnonzero(where).tolist():
            # A message may quote other cells of its row, as in "{PMAX:g}".
            text = message.format_map(dict(zip(names, rows[row].tolist(), strict=False)))
            value = float(rows[row, column])
            self.problems.append(Problem(text, table, row, names[column], value, severity))
