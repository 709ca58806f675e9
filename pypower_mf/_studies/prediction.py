"""Guess the solution at a load factor from the solutions at other factors."""

from __future__ import annotations

from math import prod

import numpy as np

from .._case.types import Array
from .._powerflow.state import State

_MOST_KNOWN = 4
# The sum of the weights' sizes: beyond it, the curve would be followed too far from what is known.
_MOST_WEIGHT = 20.0


class LoadCurve:
    """The polynomial through the last few solutions."""

    def __init__(self) -> None:
        self._factors: dict[int, float] = {}
        """By row of `_values`, the oldest first."""
        self._values: Array | None = None

    def add(self, factor: float, state: State) -> None:
        count, known = len(state.vm), self._factors
        if self._values is None:
            self._values = np.zeros((_MOST_KNOWN, 2 * count + len(state.links)))
        row = len(known) if len(known) < _MOST_KNOWN else next(iter(known))
        row = next((old for old, value in known.items() if abs(value - factor) < 1e-6), row)
        known.pop(row, None)
        known[row], self._last = float(factor), state
        np.concatenate([state.vm, state.va, state.links], out=self._values[row])

    def at(self, factor: float) -> State | None:
        known, factor = list(self._factors.items()), float(factor)
        while self._values is not None and len(known) > 1:
            weights = [0.0] * _MOST_KNOWN
            for row, own in known:
                weights[row] = prod(
                    [(factor - x) / (own - x) for other, x in known if other != row]
                )
            if sum(map(abs, weights)) <= _MOST_WEIGHT:
                values, count = np.dot(weights, self._values), len(self._last.vm)
                return State(
                    values[:count], values[count : 2 * count], values[2 * count :], self._last.taps
                )
            del known[0]
        return None
