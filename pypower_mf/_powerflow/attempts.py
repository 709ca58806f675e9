"""Solve one set of equations: the chosen method inside its limit and tap loops, with recovery."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._case.errors import listing
from .._case.types import Array
from ..idx_busdc import BUSDC_I
from .balancing import balance_currents
from .equations import Equations
from .failure import CONVERTER_LIMITS, LOW_VOLTAGE, NOT_CONVERGED, Unsolved
from .newton import Manner
from .qlimits import solve_within_limits
from .schedule import Schedule
from .starts import decoupled_start, flat_start
from .state import State
from .taps import TapSearch

Method = Callable[[Equations, State, float, Manner], None]

# Below the first voltage a solution may be the lower of two, and a higher one is looked for. Below
# the second it is not passed off as an operating point.
SUSPECT_VOLTAGE, COLLAPSED_VOLTAGE = 0.8, 0.5
_NO_LIMITS = np.zeros(0, int)
_PLAIN, _WARM, _CONTROLLED = Manner(), Manner(reuse_factors=True), Manner(controlled=True)


@dataclass
class Attempt:
    state: State
    schedule: Schedule
    pg: Array
    qg: Array
    limit: Array
    fault: Unsolved | None
    lowest_voltage: float
    """AC or DC; 0 where the state is no solution."""


def solve_equations(
    equations: Equations, method: Method, start: State, near: float | None = None
) -> Attempt:
    """Try `start`, then other starts and shorter steps while the answer is none or suspect.

    `near` is given if `start` solves a like problem, and is that solution's lowest voltage.
    """
    best = _attempt(equations, method, start, _PLAIN if near is None else _WARM)
    suspect = SUSPECT_VOLTAGE if near is None else min(SUSPECT_VOLTAGE, near - 0.1)
    # Fewer iterations than the default are asked for to stop early, and not to be worked round.
    if equations.options["PF_MAX_IT"] >= 10 and not _trusted(equations, best, suspect):
        for state, manner in _other_starts(equations):
            attempt = _attempt(equations, method, state, manner)
            if _rank(equations, attempt) > _rank(equations, best, 1e-4) or not best.lowest_voltage:
                best = attempt
            if attempt.lowest_voltage > COLLAPSED_VOLTAGE:
                break
        equations.has_factors = False
    if best.fault is None and best.lowest_voltage < COLLAPSED_VOLTAGE:
        best.fault = _collapse(equations, best.state)
    return best


def _trusted(equations: Equations, attempt: Attempt, suspect: float) -> bool:
    if attempt.fault is not None and attempt.fault.status in (NOT_CONVERGED, CONVERTER_LIMITS):
        return False
    return attempt.lowest_voltage >= suspect and not _turned_over(equations, attempt)


def _rank(equations: Equations, attempt: Attempt, bonus: float = 0.0) -> tuple[bool, bool, float]:
    sound = attempt.lowest_voltage > COLLAPSED_VOLTAGE and not _turned_over(equations, attempt)
    return sound, sound and attempt.fault is None, attempt.lowest_voltage + bonus


def _turned_over(equations: Equations, attempt: Attempt) -> bool:
    """Whether a branch is beyond 90 degrees, on the far side of its power-angle curve."""
    va, branches = attempt.state.va, equations.network.branches
    if equations.options["PF_DC"] or va.max() - va.min() < np.pi / 2:
        return False
    difference = va.take(branches.start) - va.take(branches.end)
    wide = (np.abs(difference) > np.pi / 2).nonzero()[0]
    if not len(wide):
        return False
    wide = wide[branches.on[wide] & equations.roles.live[branches.start[wide]]]
    return bool((np.cos(difference[wide] - np.angle(branches.ratio[wide])) < 0).any())


def _other_starts(equations: Equations) -> Iterator[tuple[State, Manner]]:
    equations.set_schedule(equations.base_schedule)
    if not equations.options["PF_DC"]:
        start = decoupled_start(equations)
        yield start.copy(), _PLAIN
        yield start, _CONTROLLED
        equations.set_schedule(equations.base_schedule)
    yield flat_start(equations), _CONTROLLED


def _attempt(equations: Equations, method: Method, state: State, manner: Manner) -> Attempt:
    options, coupling = equations.options, equations.coupling
    sticky_limits = options["ENFORCE_Q_LIMS"] in (1, 2) and not options["PF_DC"]
    searching = coupling is not None and len(state.taps) > 0 and not options["PF_DC"]

    def solve(tolerance: float) -> None:
        nonlocal manner
        if sticky_limits:
            equations.set_schedule(equations.base_schedule)
            state.va[equations.references] = equations.reference_angles
        equations.hold_voltages(state)
        if sticky_limits:
            solve_within_limits(
                equations, state, lambda: method(equations, state, tolerance, manner)
            )
        else:
            method(equations, state, tolerance, manner)
        if manner is _PLAIN:
            manner = _WARM

    if manner is not _WARM:
        equations.set_schedule(equations.base_schedule)
    fault = None
    try:
        if coupling and len(coupling.balancers):
            balance_currents(coupling, state)
        if coupling and searching:
            TapSearch(coupling, state, solve, options["PF_TOL"]).run(options["MF_LCC_LOWER_TAPS"])
        else:
            solve(options["PF_TOL"])
        if coupling and coupling.no_region.any():
            raise _no_region(equations, state)
    except Unsolved as unsolved:
        fault = unsolved
    lowest = 0.0
    if fault is None or fault.balanced:
        live = state.vm if equations.roles.complete else state.vm[equations.roles.live]
        lowest = max(live.min(initial=np.inf), 1e-9)
        if coupling:
            vdc = state.links[coupling.layout.vdc]
            lowest = max(vdc.min(where=equations.roles.live_nodes, initial=lowest), 1e-9)
    limit = coupling.limit if coupling else _NO_LIMITS
    return Attempt(state, equations.schedule, *equations.generation(), limit, fault, lowest)


def _no_region(equations: Equations, state: State) -> Unsolved:
    assert equations.coupling is not None
    terminals, terminal = equations.network.terminals, int(equations.coupling.no_region.argmax())
    message = (
        f"no P and Q meet all limits of {terminals.describe(terminal)} at its bus voltage of "
        f"{state.vm[terminals.bus[terminal]]:.4f} p.u.; widen its voltage limits, ICMAX or bounds"
    )
    return Unsolved(CONVERTER_LIMITS, message)


def _collapse(equations: Equations, state: State) -> Unsolved:
    network, roles = equations.network, equations.roles
    voltage, numbers, kind = np.where(roles.live, state.vm, 1), network.buses.number, "bus"
    if voltage.min() >= COLLAPSED_VOLTAGE and equations.coupling:
        numbers, kind = network.case["busdc"][:, BUSDC_I], "DC bus"
        voltage = np.where(roles.live_nodes, state.links[equations.coupling.layout.vdc], 1)
    low = np.argsort(voltage)[: np.count_nonzero(voltage < COLLAPSED_VOLTAGE)]
    message = (
        f"the only solution found is a collapsed one, down to {voltage.min():.3f} p.u. at {kind} "
        f"{listing(numbers[low])}; lower the load there or add supply"
    )
    return Unsolved(LOW_VOLTAGE, message)
