"""Guess the solution at one value of a parameter, such as a load factor, from those at others."""

from __future__ import annotations

from math import prod

import numpy as np

from .._case.types import Array
from .._powerflow.state import State

_MOST_KNOWN, _MOST_USED, _SAME = 16, 4, 1e-6
# The sum of the weights' sizes: beyond it, the curve would be followed too far from what is known.
_MOST_WEIGHT = 100.0


class SolutionCurve:
    """The polynomial through the nearest of the last solutions."""

    def __init__(self) -> None:
        self._known: dict[float, Array] = {}
        """By parameter, the oldest first."""

    def add(self, parameter: float, state: State) -> None:
        parameter, self._last = float(parameter), state
        for old in [old for old in self._known if abs(old - parameter) < _SAME]:
            del self._known[old]
        if len(self._known) == _MOST_KNOWN:
            del self._known[next(iter(self._known))]
        self._known[parameter] = np.concatenate([state.vm, state.va, state.links])

    def at(self, parameter: float) -> State | None:
        parameter = float(parameter)
        used = sorted(self._known, key=lambda known: abs(known - parameter))[:_MOST_USED]
        while len(used) > 1:
            weights = [prod([(parameter - x) / (own - x) for x in used if x != own]) for own in used]
            if sum(map(abs, weights)) <= _MOST_WEIGHT:
                values, count = np.dot(weights, [self._known[x] for x in used]), len(self._last.vm)
                vm, va, links = values[:count], values[count : 2 * count], values[2 * count :]
                return State(vm, va, links, self._last.taps)
            used.pop()
        return None
