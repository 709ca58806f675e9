"""From one run of the interior-point method to a dependable continuous optimum."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._case.types import Array
from .._devices.station import PC
from .barrier import Task
from .interior import Solution, Tolerances, minimise
from .model import Model
from .program import Bounds
from .starts import flat_start

# What a violation costs, in multiples of the dearest marginal cost. The higher price is tried
# before a problem is called infeasible.
_PRICES = (1e4, 1e7)
_MOST_LOSS_ROUNDS = 12
# The terminal power, p.u., that keeps a converter clearly on one side of its jump in losses.
_CLEAR_OF_ZERO = 1e-6


class Start(NamedTuple):
    x: Array
    multipliers: Array | None = None


class Optimum(NamedTuple):
    """A solution, good or not, with the bounds and parameters that it belongs to."""

    task: Task
    solution: Solution

    @property
    def start(self) -> Start:
        return Start(self.solution.x, self.solution.multipliers)


class Search:
    """Solves the tasks of one model, and counts the iterations of them all."""

    def __init__(self, model: Model) -> None:
        self.model, self.iterations, options = model, 0, model.options
        self.price = _PRICES[0]
        violation = options["OPF_VIOLATION"]
        self.tolerances = Tolerances(
            feasibility=min(options["PDIPM_FEASTOL"] or violation, violation),
            gradient=options["PDIPM_GRADTOL"] or Tolerances.gradient,
            gap=min(options["PDIPM_COMPTOL"], options["PDIPM_COSTTOL"]) or Tolerances.gap,
            iterations=options["PDIPM_MAX_IT"],
        )

    def run(self, task: Task, start: Start, price: float | None) -> Optimum:
        solution = minimise(task, start.x, self.tolerances, start.multipliers, price)
        self.iterations += solution.iterations
        return Optimum(task, solution)

    def near(self, task: Task, start: Start) -> Optimum:
        """Solve a variant of a solved task; if the warm start stalls, drop its multipliers."""
        found = self.run(task, start, self.price)
        if found.solution.status in ("solved", "infeasible"):
            return found
        return self.run(task, Start(start.x), self.price)

    def best(self, starts: Iterable[Start], wanted: int) -> Optimum:
        """The best of `wanted` solutions, or as many as `starts` yield; else the best failure."""
        tried: list[Optimum] = []
        for start in starts:
            tried.append(self._from(start))
            if sum(found.solution.solved for found in tried) == wanted:
                break
        return min(tried, key=self._rank)

    def _from(self, start: Start) -> Optimum:
        task = self.model.task
        found = self.run(task, start, _PRICES[0])
        if found.solution.status == "infeasible":
            dearer = self.run(task, Start(found.solution.x), _PRICES[1])
            if dearer.solution.solved:
                found, self.price = dearer, _PRICES[1]
        elif not found.solution.solved and start.multipliers is None:
            found = min(found, self.run(task, start, None), key=self._rank)
        return self.with_exact_losses(found)

    def _rank(self, found: Optimum) -> tuple[int, float]:
        solution = found.solution
        if solution.solved:
            return 0, solution.objective
        violation = np.abs(found.task.bounds.excess(solution.rows)).sum()
        return 1 + (solution.status != "infeasible"), violation

    def with_exact_losses(self, found: Optimum) -> Optimum:
        """Solve again until the modelled converter losses are the exact ones.

        A converter that burns power in a slack cone loses the cone. One near the jump in its
        loss is tried with the loss of one side, then of the other; if each sends it across, it
        is kept on the cheaper side.
        """
        converters = self.model.converters
        if converters is None:
            return found
        allowed = 0.05 * self.tolerances.feasibility
        flipped = np.zeros(len(converters.working), bool)
        for _ in range(_MOST_LOSS_ROUNDS):
            task, solution = found
            if not solution.solved:
                return found
            burnt, error = converters.loss_errors(solution.x, task.parameters)
            slack, wrong = burnt > allowed, np.abs(error - burnt) > allowed
            bounds, old = task.bounds.copy(), task.parameters.direction
            if slack.any():
                converters.drop_cones(bounds, slack)
                parameters = replace(task.parameters, relaxed=task.parameters.relaxed & ~slack)
                # A point that burns power may lie far from any that does not.
                start = Start(flat_start(self.model))
            elif wrong.any():
                side = np.where(converters.exact(solution.x)[PC] > 0, 1.0, -1.0)
                direction = np.where(wrong, np.where(old == 0, side, -old), old)
                torn = wrong & flipped
                direction[torn] = -np.sign(converters.loss_jump[torn])
                flipped |= wrong & (old != 0)
                _keep_to_side(bounds, converters.limits[PC].rows[torn], direction[torn])
                parameters, start = replace(task.parameters, direction=direction), found.start
            else:
                return found
            found = self.near(Task(task.pattern, bounds, parameters), start)
        return Optimum(found.task, replace(found.solution, status="stalled"))


def _keep_to_side(bounds: Bounds, rows: Array, direction: Array) -> None:
    edge = np.clip(direction * _CLEAR_OF_ZERO, bounds.row_lower[rows], bounds.row_upper[rows])
    bounds.row_lower[rows[direction > 0]] = edge[direction > 0]
    bounds.row_upper[rows[direction < 0]] = edge[direction < 0]
