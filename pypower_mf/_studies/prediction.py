"""Guess the solution at one value of a parameter, such as a load factor, from those at others."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from .._case.types import Array
from .._powerflow.state import State

_MOST_KNOWN, _MOST_USED, _SAME = 32, 5, 1e-6
# The sum of the weights' sizes: beyond it, the curve would be followed too far from what is known.
_MOST_WEIGHT = 200.0


def coarse_to_fine(parameters: list[float]) -> list[int]:
    """An order of visit in which each value lies between known ones: the ends, then by halving."""
    ranked, rank = np.argsort(parameters, kind="stable"), np.arange(len(parameters))
    spacing = rank & -rank
    spacing[[0, -1]] = len(rank)
    return ranked[np.argsort(-spacing, kind="stable")].tolist()


class SolutionCurve:
    """The polynomial through the nearest known solutions."""

    def __init__(self) -> None:
        self._parameters: list[float] = []
        """Ascending, like their rows of `_values`."""
        self._rows: list[int] = []
        self._values: Array = np.zeros(0)

    def add(self, parameter: float, state: State) -> None:
        known, rows, self._last = self._parameters, self._rows, state
        if not known:
            self._values = np.empty((_MOST_KNOWN, 2 * len(state.vm) + len(state.links)))
        at, row = bisect_left(known, parameter - _SAME), len(known)
        if at < len(known) and known[at] < parameter + _SAME:
            return
        if row == _MOST_KNOWN:
            furthest = 0 if 2 * at > row else -1
            row, at = rows.pop(furthest), at - (furthest == 0)
            del known[furthest]
        known.insert(at, parameter)
        rows.insert(at, row)
        np.concatenate((state.vm, state.va, state.links), out=self._values[row])

    def at(self, parameter: float) -> State | None:
        known, middle = self._parameters, bisect_left(self._parameters, parameter)
        for used in range(min(_MOST_USED, len(known)), 1, -1):
            first = min(max(middle - used // 2, 0), len(known) - used)
            near, weights = known[first : first + used], []
            for own in near:
                weight = 1.0
                for other in near:
                    if other != own:
                        weight *= (parameter - other) / (own - other)
                weights.append(weight)
            if sum(map(abs, weights)) <= _MOST_WEIGHT:
                values = np.dot(weights, self._values.take(self._rows[first : first + used], 0))
                count = len(self._last.vm)
                vm, va, links = values[:count], values[count : 2 * count], values[2 * count :]
                return State(vm, va, links, self._last.taps)
        return None
