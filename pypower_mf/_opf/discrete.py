"""Put switched shunts on their steps: a penalty method, then branch and bound."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._case.types import Array
from .barrier import Task
from .search import Optimum, Search

# A branch is dropped unless it may improve the objective by this share.
_GAP = 1e-6
# A setting this near a step, in steps, is worth trying on it.
_NEAR = 0.02
_PENALTY_ROUNDS = 3
# The search solves at most so many problems: fewer, the more variables each has.
_MOST_SOLVES, _FEWEST_SOLVES, _VARIABLES_SOLVED = 600, 20, 200_000


class _Branch(NamedTuple):
    bound: float
    serial: int
    lowest: Array
    highest: Array
    parent: Optimum


class StepSearch:
    """Starts from a solution with continuous settings."""

    def __init__(self, search: Search, relaxed: Optimum) -> None:
        self._search, self._relaxed, self._shunts = search, relaxed, search.model.shunts
        self._tried: dict[bytes, Optimum] = {}
        self._best = np.inf
        self._serial = itertools.count()
        self.complete = True
        """Whether every setting was either solved or ruled out by a bound."""

    def solve(self) -> Optimum:
        """The best solution on the steps; failing that, the setting that violates least."""
        self._fix(self._draw_to_steps())
        last = np.where(self._shunts.stepped, self._shunts.last_step, 0)
        waiting = self._split(self._relaxed, 0 * last, last)
        budget = _VARIABLES_SOLVED // len(self._relaxed.solution.x)
        budget = min(max(budget, _FEWEST_SOLVES), _MOST_SOLVES)
        solves = 0
        while waiting:
            # Depth first until some setting works, then wherever the bound is lowest.
            diving = np.isinf(self._best)
            if not diving:
                heapq.heapify(waiting)
            branch = waiting.pop() if diving else heapq.heappop(waiting)
            if not self._promising(branch.bound):
                break
            solves += 1
            if solves > budget + diving * 4 * len(last):
                self.complete = False
                break
            waiting += self._explore(branch)
        return min(
            self._tried.values(),
            key=lambda found: (not found.solution.solved, found.solution.penalised),
        )

    def _promising(self, bound: float) -> bool:
        return bound + _GAP * abs(bound) < self._best

    def _steps(self, found: Optimum) -> Array:
        return self._shunts.steps_at(found.solution.x)

    def _draw_to_steps(self) -> Optimum:
        """The papers' method: a quadratic penalty on the distance to the nearest step."""
        found, shunts, task = self._relaxed, self._shunts, self._relaxed.task
        prices = found.solution.multipliers[self._search.model.buses.balance]
        width = shunts.at_step(np.ones(len(shunts.rows))) - shunts.at_step(
            np.zeros(len(shunts.rows))
        )
        attraction = shunts.stepped * np.abs(prices).mean() / width
        for _ in range(_PENALTY_ROUNDS):
            nearest = np.rint(self._steps(found))
            if np.abs(self._steps(found) - nearest).max() < _NEAR:
                break
            drawn = replace(task.parameters, step=shunts.at_step(nearest), attraction=attraction)
            trial = self._search.near(replace(task, parameters=drawn), found.start)
            if not trial.solution.solved:
                break
            found = trial
            if np.array_equal(np.rint(self._steps(found)), nearest):
                break
        return found

    def _within(self, lowest: Array, highest: Array) -> Task:
        shunts, task = self._shunts, self._relaxed.task
        bounds, variables = task.bounds.copy(), shunts.setting[shunts.stepped]
        bounds.lower[variables] = shunts.at_step(lowest)[shunts.stepped]
        bounds.upper[variables] = shunts.at_step(highest)[shunts.stepped]
        return replace(task, bounds=bounds)

    def _fix(self, parent: Optimum, steps: Array | None = None) -> None:
        """Solve with the shunts on `steps`, or on those nearest to the parent's settings."""
        steps = np.rint(self._steps(parent)) if steps is None else steps
        key = steps.astype(np.int64).tobytes()
        if key not in self._tried:
            found = self._search.near(self._within(steps, steps), parent.start)
            found = self._tried[key] = self._search.with_exact_losses(found)
            self._note(found)
            if found.solution.solved:
                self._best = min(self._best, found.solution.objective)

    def _note(self, found: Optimum) -> None:
        self.complete &= found.solution.status in ("solved", "infeasible")

    def _explore(self, branch: _Branch) -> list[_Branch]:
        if np.array_equal(branch.lowest, branch.highest):
            self._fix(branch.parent, branch.lowest)
            return []
        found = self._search.near(self._within(branch.lowest, branch.highest), branch.parent.start)
        self._note(found)
        if not (found.solution.solved and self._promising(found.solution.objective)):
            return []
        steps = self._steps(found)
        if np.abs(steps - np.rint(steps)).max() < _NEAR:
            self._fix(found)
        return self._split(found, branch.lowest, branch.highest)

    def _split(self, found: Optimum, lowest: Array, highest: Array) -> list[_Branch]:
        """Divide the range of the shunt that is farthest from a step; the nearer half last."""
        if np.array_equal(lowest, highest):
            return []
        steps = self._steps(found)
        shunt = np.argmax(np.where(lowest < highest, np.abs(steps - np.rint(steps)), -1))
        below, above = highest.copy(), lowest.copy()
        below[shunt] = np.clip(np.floor(steps[shunt]), lowest[shunt], highest[shunt] - 1)
        above[shunt] = below[shunt] + 1
        halves = [(lowest, below), (above, highest)]
        if steps[shunt] - below[shunt] < 0.5:
            halves.reverse()
        bound = found.solution.objective
        return [_Branch(bound, -next(self._serial), *half, found) for half in halves]
