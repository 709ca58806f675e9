"""The unified method: one Newton iteration over all grids and converters (Nguyen et al., 2019)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._case.types import Array
from .diagnosis import not_converged
from .equations import Equations
from .pivoting import Singular
from .qlimits import LimitSwitches
from .state import State

# Old factors serve while, at their last rate, this many more steps will do.
_WORTH_FACTORING = 4
# Generator limits are looked at from this mismatch down, p.u.: before, Q is a poor guide.
_NEAR = 0.05
_DIVERGED = 1e6
# A controlled step turns no branch's angle, and moves no voltage, by more than this.
_MOST_TURN, _MOST_RISE = 0.6, 0.25
_CONTROLLED_STEPS = 40


@dataclass(frozen=True)
class Manner:
    reuse_factors: bool = False
    """Take steps on old factors while they converge fast: for a start near the solution."""
    controlled: bool = False
    """Shorten steps that are long or do not help: for a start from which plain steps fail."""


def solve_unified(equations: Equations, state: State, tolerance: float, manner: Manner) -> None:
    """Iterate until every residual is below `tolerance`, or raise `Unsolved`."""
    options, coupling = equations.options, equations.coupling
    switches = LimitSwitches(equations) if options["ENFORCE_Q_LIMS"] == 3 else None
    allowed = _CONTROLLED_STEPS if manner.controlled else options["PF_MAX_IT"]
    # A limit that binds or lets go starts a new problem, which may take as long again.
    left, extensions = allowed, 5 * allowed if allowed >= 10 else 0
    worst = first = equations.evaluate(state)
    rate = 0.0 if manner.reuse_factors else 1.0
    limits = coupling.limit if coupling else np.zeros(0)
    while True:
        changed = False
        if switches and worst < _NEAR and switches.update(state, worst < tolerance, tolerance):
            worst, changed = equations.evaluate(state), True
            if worst < tolerance:
                continue
        if worst < tolerance:
            return
        if coupling and coupling.enforces_limits:
            changed |= not np.array_equal(limits, coupling.limit)
            limits = coupling.limit
        if changed and extensions > 0:
            left, extensions = allowed, extensions - max(allowed - left, 1)
        if not worst < _DIVERGED * max(first, 1):
            raise not_converged(equations, "diverged")
        if manner.reuse_factors:
            reuse = rate < 0.5 and worst * rate**_WORTH_FACTORING < tolerance
        else:
            # They also do for a last step that will end far below the tolerance.
            reuse = 2 * rate * worst < 0.01 * tolerance
        reuse = reuse and equations.has_factors and not changed
        if left <= 0:
            raise not_converged(equations, f"did not converge in {allowed} iterations")
        try:
            if not reuse:
                equations.factor(state)
            step = equations.step()
        except Singular:
            raise not_converged(equations, "met a singular Jacobian") from None
        before = worst
        if manner.controlled:
            worst = controlled_step(equations, state, *step)
        else:
            equations.advance(state, *step)
            worst = equations.evaluate(state)
        equations.mismatches.append(worst)
        rate = worst / before
        if not (reuse and manner.reuse_factors):
            left -= 1
        elif not rate < 1:
            # Too old: go back, or the next Jacobian would be taken at a worse point.
            equations.advance(state, -step[0], -step[1])
            worst, rate = equations.evaluate(state), 1.0


def controlled_step(equations: Equations, state: State, bus_step: Array, link_step: Array) -> float:
    """Take as much of a step as is safe and lowers the residuals; return the largest of them."""
    branches, coupling = equations.network.branches, equations.coupling
    turn = np.abs(bus_step[branches.start, 0] - bus_step[branches.end, 0]) * branches.on
    rise = np.abs(bus_step[:, 1] / state.vm).max()
    if coupling:
        rise = max(rise, np.abs(link_step[coupling.layout.vdc]).max())
    length = 1 / max(1.0, turn.max(initial=0) / _MOST_TURN, rise / _MOST_RISE)
    start, bus_step = state.copy(), bus_step.copy()
    size = np.sqrt(np.sum(bus_step**2) + np.sum(link_step**2))
    guided = coupling is not None and coupling.step_residual is not coupling.residual
    for _ in range(6):
        state.restore(start)
        equations.advance(state, length * bus_step, length * link_step)
        worst = equations.evaluate(state)
        # Judged by the step that would follow, which unlike the residuals does not depend on how
        # the equations are scaled (Deuflhard's natural monotonicity test).
        following = np.sqrt(sum(np.sum(part**2) for part in equations.step()))
        if guided or following < (1 - length / 4) * size or worst < 1e-7:
            break
        length /= 2
    return worst
