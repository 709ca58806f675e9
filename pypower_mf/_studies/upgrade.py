"""Turn lines of a case into HVDC or low-frequency AC, keeping its operating point."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from pypower.idx_brch import BR_R, BR_STATUS, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, NONE, PD, PQ, PV, REF, VA, VM, ZONE
from pypower.idx_gen import GEN_BUS, VG

from .._case.checks import check_case
from .._case.errors import CaseError, Problem, listing, warn, without_numpy_warnings
from .._case.nameplate import loss_columns
from .._case.options import mfoption
from .._case.schema import TABLES
from .._case.tables import addrow, table_of
from .._case.types import Array, Case
from .._io.load import Source, loadcase_mf
from .._network.ac import sum_at
from .._network.graph import any_in, components
from .._network.network import Network, build_network
from .._network.terminals import P_FORMING
from .._powerflow.solve import Solver
from .._results.point import OperatingPoint
from .._results.tables import STALE_KEYS
from ..idx_busdc import BUSDC_I, GRIDDC
from ..idx_convdc import CONSTANT_P, CONSTANT_Q, DC_SLACK, GRID_FORMING, VOLTAGE_CONTROL
from ..idx_grid import GRID_ZONE, KV

# An assumed modular multilevel station, in p.u. of its own rating.
_TRANSFORMER, _REACTOR = 0.002 + 0.12j, 0.0005 + 0.06j
_LOSS = (0.002, 0.003, 0.003)
_MOST_CURRENT, _TERMINAL_VOLTAGE = 1.1, (0.7, 1.3)
# A rating follows RATE_A within these multiples of the flow, as RATE_A is often a placeholder.
_RATING_RANGE = (1.5, 4.0)
_NOMINAL_KV, _USUAL_FREQUENCY, _USUAL_X_OVER_R = 100.0, 50.0, 50.0
_RESULT_KEYS = {"success", "status", "message", "iterations", "violations", "losses", "et"}
_RESULT_KEYS |= STALE_KEYS


@dataclass
class _Station:
    bus: int
    """Row of `bus`."""
    corridor: int
    power: complex
    """MVA that the chosen branches deliver to the bus in the AC flow."""
    rating: float
    balances: bool = False
    """It holds the corridor's voltage and covers its losses."""
    forms: bool = False
    """It forms the AC grid that the upgrade cuts off."""


@dataclass
class _Plan:
    """What both upgrades share. A corridor is a connected set of the chosen branches."""

    case: Case
    """The new case, with the bus types that the AC grid needs without the chosen branches."""
    point: OperatingPoint
    rows: Array
    corridor: dict[int, int]
    """For each row of `bus` that a chosen branch ends on, its corridor from 0."""
    stations: list[_Station]


@without_numpy_warnings
def to_hvdc(
    case: Source,
    branches: int | Iterable[int],
    *,
    kv: float | None = None,
    poles: int = 2,
    rating: float | None = None,
    ppopt: Mapping[str, Any] | None = None,
) -> Case:
    """Run AC lines as HVDC: a link for a line alone, a DC grid for lines that meet.

    Each bus where the lines meet the rest of the grid gets a VSC station that delivers the P and
    Q which the lines delivered. One station of each DC grid is its slack. A part of the AC grid
    that is cut off from its reference is formed by a station, or else held by a generator.

    Parameters
    ----------
    case : dict, str or Path
        A case whose power flow solves. It is not changed.
    branches : int or sequence of int
        Rows of `branch`, from 0. They stay in the table, out of service.
    kv : float, optional
        DC voltage of a pole to ground. The default is the line's peak phase voltage.
    poles : {1, 2}, optional
        Each pole takes one of the line's conductors.
    rating : float, optional
        MVA of each station. The default is the lines' ``RATE_A``, kept between 1.5 and 4 times
        the flow.
    ppopt : dict, optional
        Options for the power flow that gives the set-points.

    Returns
    -------
    dict
        A new case, with rows added to `busdc`, `branchdc` and `convdc`.

    Raises
    ------
    CaseError
        If a row is not a line in service, or the case does not solve.
    """
    _require_positive(kv=kv, rating=rating)
    if not isinstance(poles, Real) or poles not in (1, 2):
        raise CaseError(f"poles = {poles!r}: must be 1 or 2")
    plan = _plan(case, branches, rating, ppopt, needs_kv=kv is not None)
    new, network = plan.case, plan.point.network
    ac_kv = _operating_kv(plan)
    dc_kv = {bus: kv or level * math.sqrt(2 / 3) for bus, level in ac_kv.items()}
    first_bus, first_grid = (_next_number(table_of(new, "busdc")[:, c]) for c in (BUSDC_I, GRIDDC))
    number = {bus: first_bus + count for count, bus in enumerate(plan.corridor)}
    for bus, corridor in plan.corridor.items():
        place = {"BUSDC_I": number[bus], "GRIDDC": first_grid + corridor}
        addrow(new, "busdc", **place, BASE_KVDC=dc_kv[bus], VDCMIN=0.9, VDCMAX=1.1)
    base_ratio = new.get("baseMVAdc", network.base_mva) / network.base_mva
    for row, resistance in zip(plan.rows.tolist(), _resistances(plan), strict=True):
        start, end = network.branches.start[row], network.branches.end[row]
        voltage_ratio = dc_kv[start] / ac_kv[start]
        addrow(
            new,
            "branchdc",
            F_BUSDC=number[start],
            T_BUSDC=number[end],
            BRDC_R=resistance * base_ratio * _data_kv(new, start) ** 2 / dc_kv[start] ** 2,
            # A conductor carries the same current as before.
            RATEDC_A=new["branch"][row, RATE_A] * poles * voltage_ratio / math.sqrt(3),
            BRDC_POL=poles,
        )
    new["branch"][plan.rows, BR_STATUS] = 0
    for station in plan.stations:
        addrow(
            new,
            "convdc",
            CONV_BUS=number[station.bus],
            CONV_BUSAC=new["bus"][station.bus, BUS_I],
            CONVTYPE_DC=DC_SLACK if station.balances else CONSTANT_P,
            CONVTYPE_AC=GRID_FORMING if station.forms else CONSTANT_Q,
            **_terminal(plan, station, station.power, new.get("baseMVAac", network.base_mva)),
        )
    return new


@without_numpy_warnings
def to_lfac(
    case: Source,
    branches: int | Iterable[int],
    freq: float = 16.7,
    *,
    freq_data: float | None = None,
    kv: float | None = None,
    rating: float | None = None,
    ppopt: Mapping[str, Any] | None = None,
) -> Case:
    """Run AC lines at another frequency, behind back-to-back stations.

    Lines that meet become one new AC grid. Each bus where they meet the rest of the grid gets a
    station that delivers the P and Q which the lines delivered; one station forms the new grid.
    A part of the old grid that is cut off from its reference is formed by a station, or else
    held by a generator.

    Parameters
    ----------
    case : dict, str or Path
        A case whose power flow solves. It is not changed.
    branches : int or sequence of int
        Rows of `branch`, from 0. They keep their rows and data, and move to new buses.
    freq : float, optional
        The new frequency, Hz.
    freq_data : float, optional
        The frequency at which the lines' data are given, Hz. The default is that of the case's
        `grid` table; without one, 50 Hz is assumed with a warning.
    kv : float, optional
        A new rated voltage for the lines.
    rating : float, optional
        MVA of each station. The default is the lines' ``RATE_A``, kept between 1.5 and 4 times
        the flow.
    ppopt : dict, optional
        Options for the power flow that gives the set-points.

    Returns
    -------
    dict
        A new case, with rows added to `bus`, `grid` and `btb`.

    Raises
    ------
    CaseError
        If a row is not a line in service, or the case does not solve.
    """
    _require_positive(freq=0 if freq is None else freq, freq_data=freq_data, kv=kv, rating=rating)
    plan = _plan(case, branches, rating, ppopt, needs_kv=kv is not None)
    new, network = plan.case, plan.point.network
    zone = _add_grids(plan, freq, freq_data, kv)
    number = _add_buses(plan, zone)
    for column, ends in ((F_BUS, network.branches.start), (T_BUS, network.branches.end)):
        new["branch"][plan.rows, column] = [number[bus] for bus in ends[plan.rows].tolist()]
    for station in plan.stations:
        old_side = _terminal(plan, station, station.power, network.base_mva)
        new_side = _terminal(plan, station, complex(-station.power.real), network.base_mva)
        addrow(
            new,
            "btb",
            BUS1=new["bus"][station.bus, BUS_I],
            BUS2=number[station.bus],
            TYPE_AC1=GRID_FORMING if station.forms else CONSTANT_Q,
            TYPE_AC2=GRID_FORMING if station.balances else CONSTANT_Q,
            **{f"{name}1": value for name, value in old_side.items()},
            **{f"{name}2": value for name, value in new_side.items()},
        )
    return new


def _plan(source: Source, branches: Any, rating: float | None, ppopt: Any, needs_kv: bool) -> _Plan:
    case, options = loadcase_mf(source), mfoption(ppopt)
    if options["PF_DC"]:
        raise CaseError("the set-points need an AC power flow; set PF_DC to 0")
    network = build_network(check_case(case), options)
    rows, solver = _chosen_rows(network, branches, needs_kv), Solver(network, options)
    warn(solver.doubts)
    outcome = solver.solve()
    if outcome.status != "solved":
        raise CaseError(f"the set-points come from the power flow, which fails: {outcome.message}")
    point, lines, count = outcome.point, network.branches, len(case["bus"])
    if len(dead := rows[point.vm[lines.start[rows]] == 0]):
        raise CaseError(Problem("the line has no supply", "branch", row) for row in dead.tolist())

    ends = np.concatenate([lines.start[rows], lines.end[rows]])
    touched = np.unique(ends)
    labels = components(count, lines.start[rows], lines.end[rows])[touched]
    corridor = dict(
        zip(touched.tolist(), np.unique(labels, return_inverse=True)[1].tolist(), strict=True)
    )
    remaining = lines.on.copy()
    remaining[rows] = False
    passed = ~_in_use(network, remaining)
    flows = np.concatenate([flow[rows] for flow in point.branch_flows]) * network.base_mva
    delivered = -sum_at(ends, flows, count)
    rate = sum_at(ends, np.tile(case["branch"][rows, RATE_A], 2), count)
    stations = []
    for bus in touched[~passed[touched]].tolist():
        # A station that happens to be idle is still built to a useful size.
        busiest = np.abs(flows[[corridor[end] == corridor[bus] for end in ends.tolist()]]).max()
        flow = max(abs(delivered[bus]), busiest / 4, network.base_mva / 1e4)
        size = rating or float(np.clip(rate[bus], *np.multiply(_RATING_RANGE, flow)))
        stations.append(_Station(bus, corridor[bus], complex(delivered[bus]), size))

    plan = _Plan(_as_input(case, point), point, rows, corridor, stations)
    island = components(count, lines.start[remaining], lines.end[remaining])
    _share_out_control(plan, island, solver.roles.reference)
    plan.case["bus"][touched[passed[touched]], BUS_TYPE] = NONE
    return plan


def _chosen_rows(network: Network, branches: Any, needs_kv: bool) -> Array:
    branch, kv = network.case["branch"], network.case["bus"][:, BASE_KV]
    is_list = isinstance(branches, Iterable) and getattr(branches, "ndim", 1) > 0
    wanted = list(branches) if is_list and not isinstance(branches, str) else [branches]
    wanted = [row.item() if isinstance(row, np.generic) else row for row in wanted]
    if not wanted:
        raise CaseError("branches is empty; give rows of branch, from 0")
    for row in wanted:
        if type(row) not in (int, float) or not 0 <= row < len(branch) or row % 1:
            message = f"must be rows of branch, from 0 to {len(branch) - 1}"
            raise CaseError(f"branches has {row!r:.40}: {message}")
    rows, faults = np.unique(wanted).astype(np.intp), []
    for row in rows.tolist():
        start, end = network.branches.start[row], network.branches.end[row]
        if not network.branches.on[row]:
            fault = "is out of service"
        elif branch[row, TAP] not in (0, 1) or branch[row, SHIFT] or kv[start] != kv[end]:
            fault = "is a transformer (by TAP, SHIFT or its buses' BASE_KV), not a line"
        elif start == end:
            fault = "has both ends on one bus"
        elif needs_kv and kv[start] <= 0:
            fault = "needs BASE_KV at its buses, to be given another voltage"
        else:
            continue
        name = f"{branch[row, F_BUS]:.0f}-{branch[row, T_BUS]:.0f}"
        faults.append(Problem(f"branch {name} {fault}", "branch", row))
    if faults:
        raise CaseError(faults)
    return rows


def _in_use(network: Network, remaining: Array) -> Array:
    """Mark the buses that have anything on them besides the chosen branches."""
    bus, references = network.case["bus"], network.references
    used = bus[:, PD : BS + 1].any(axis=1) | np.isinf(bus[:, BUS_TYPE])
    for (table, column), rows in references.rows.items():
        if table != "branchdc" and column not in ("CONV_BUS", "LCC_BUSDC"):
            used[rows[remaining if table == "branch" else references.active[table]]] = True
    return used


def _as_input(case: Case, point: OperatingPoint) -> Case:
    """A copy that starts from the solution, without the results that the upgrade makes stale."""
    new = loadcase_mf(case)
    if "success" in new:
        new = {key: value for key, value in new.items() if key not in _RESULT_KEYS}
        for table in ("bus", "gen", "branch"):
            new[table] = new[table][:, : TABLES[table].width].copy()
    live = point.vm > 0
    new["bus"][live, VM], new["bus"][live, VA] = point.vm[live], np.degrees(point.va[live])
    return new


def _share_out_control(plan: _Plan, island: Array, reference: Array) -> None:
    """Go outwards from the references, giving each corridor a slack and each island a source."""
    network, bus, gen = plan.point.network, plan.case["bus"], plan.case["gen"]
    terminals, generators = network.terminals, network.generators
    held = reference.copy()
    held[terminals.bus[plan.point.working & (terminals.p_control == P_FORMING)]] = True
    # Where a generator only stood in for the reference, the new islands need that written down.
    affected = np.isin(network.island, network.island[list(plan.corridor)])
    bus[affected & (bus[:, BUS_TYPE] == REF) & ~held, BUS_TYPE] = PV
    bus[affected & (bus[:, BUS_TYPE] == PV) & held, BUS_TYPE] = REF
    generating = any_in(generators.bus[: len(gen)][generators.on[: len(gen)]], len(bus))
    supplied = set(island[held].tolist())
    waiting = sorted(plan.stations, key=lambda station: -abs(station.power.real))
    while slack := next((station for station in waiting if island[station.bus] in supplied), None):
        slack.balances = True
        reached = [station for station in waiting if station.corridor == slack.corridor]
        waiting = [station for station in waiting if station.corridor != slack.corridor]
        for station in sorted(reached, key=lambda station: bool(generating[station.bus])):
            if island[station.bus] not in supplied:
                supplied.add(island[station.bus])
                station.forms = not generating[station.bus]
                bus[station.bus, BUS_TYPE] = REF
                gen[gen[:, GEN_BUS] == bus[station.bus, BUS_I], VG] = plan.point.vm[station.bus]


def _terminal(plan: _Plan, station: _Station, power: complex, base: float) -> dict[str, float]:
    """The columns of one converter, with impedances and current on the power base `base`."""
    size, scale = station.rating, base / station.rating
    return {
        **{"PCONV": power.real, "QCONV": power.imag, "VCONV": _voltage_target(plan, station.bus)},
        **{"RTF": _TRANSFORMER.real * scale, "XTF": _TRANSFORMER.imag * scale},
        **{"RCONV": _REACTOR.real * scale, "XCONV": _REACTOR.imag * scale},
        **{"VCMIN": _TERMINAL_VOLTAGE[0], "VCMAX": _TERMINAL_VOLTAGE[1]},
        **{"ICMAX": _MOST_CURRENT / scale},
        **{"PSMIN": -size, "PSMAX": size, "QSMIN": -size, "QSMAX": size},
        **loss_columns(*_LOSS, _data_kv(plan.case, station.bus), base_mva=size),
    }


def _voltage_target(plan: _Plan, bus: int) -> float:
    """The solved voltage; but two converters on one bus must agree to the digit."""
    terminals = plan.point.network.terminals
    holds = terminals.on & (terminals.bus == bus) & (terminals.q_control == VOLTAGE_CONTROL)
    targets = terminals.data[holds, TABLES["convdc"].positions["VCONV"]]
    return float(targets[0] if len(targets) else plan.point.vm[bus])


def _data_kv(case: Case, bus: int) -> float:
    """BASE_KV, or a nominal figure where the case has none: per unit results are the same."""
    return max(float(case["bus"][bus, BASE_KV]), 0) or _NOMINAL_KV


def _operating_kv(plan: _Plan) -> dict[int, float]:
    """The voltage at which the lines run now, which the `grid` table may have changed."""
    network, zones = plan.point.network, plan.point.network.zones
    levels = {}
    for row in plan.rows.tolist():
        ratio = zones.voltage_ratio[zones.of_branch[row]] if zones and zones.rerated[row] else 1
        for bus in (network.branches.start[row], network.branches.end[row]):
            levels[plan.corridor[bus]] = _data_kv(plan.case, bus) * math.sqrt(ratio)
    return {bus: levels[corridor] for bus, corridor in plan.corridor.items()}


def _resistances(plan: _Plan) -> list[float]:
    given, reactance = (
        plan.case["branch"][plan.rows, BR_R],
        plan.point.network.branches.x[plan.rows],
    )
    if (given <= 0).any():
        message = f"a DC line needs a resistance; 1/{_USUAL_X_OVER_R:g} of the impedance is assumed"
        warn([f"branch row {listing(plan.rows[given <= 0])}: BR_R is not above 0, but {message}"])
    return np.where(given > 0, given, np.hypot(given, reactance) / _USUAL_X_OVER_R).tolist()


def _add_grids(plan: _Plan, freq: float, freq_data: float | None, kv: float | None) -> list[int]:
    """Add a row of `grid` for each corridor, and return their zones."""
    new, network, zones = plan.case, plan.point.network, plan.point.network.zones
    first_bus = {corridor: bus for bus, corridor in reversed(plan.corridor.items())}
    first_zone = _next_number(np.append(new["bus"][:, ZONE], table_of(new, "grid")[:, GRID_ZONE]))
    operating_kv, doubts = _operating_kv(plan), set()
    for corridor, bus in sorted(first_bus.items()):
        listed = zones is not None and zones.of_bus[bus] >= 0
        known = float(zones.data_frequency[zones.of_bus[bus]]) if zones and listed else freq_data
        if freq_data not in (None, known):
            message = f"the grid table says {known:g} Hz for bus {new['bus'][bus, BUS_I]:.0f}"
            raise CaseError(f"freq_data = {freq_data:g}, but {message}; leave it out")
        if known is None:
            known = _USUAL_FREQUENCY
            doubts.add(f"the case gives no frequency, so {known:g} Hz is assumed; set freq_data")
        # The old grid's frequency is known from now on, to the report and to the next upgrade.
        old = np.unique(new["bus"][network.island == network.island[bus], ZONE])
        if not (np.isin(old, table_of(new, "grid")[:, GRID_ZONE]).any() or (old % 1).any()):
            for zone in old.tolist():
                addrow(new, "grid", GRID_ZONE=zone, FREQ=known)
        row = addrow(new, "grid", GRID_ZONE=first_zone + corridor, FREQ=freq, FREQ_DATA=known)
        if kv or operating_kv[bus] != _data_kv(new, bus):
            new["grid"][row, KV] = kv or operating_kv[bus]
    warn(sorted(doubts))
    return [first_zone + corridor for corridor in range(len(first_bus))]


def _add_buses(plan: _Plan, zones: list[int]) -> dict[int, int]:
    """Give each bus of the corridors a twin in the new grid, and return the twins' numbers."""
    new, old = plan.case, list(plan.corridor)
    first = _next_number(new["bus"][:, BUS_I])
    slacks = {station.corridor: station.bus for station in plan.stations if station.balances}
    slack = [slacks[plan.corridor[bus]] for bus in old]
    twins = new["bus"][old]
    twins[:, BUS_I] = first + np.arange(len(old))
    twins[:, BUS_TYPE] = np.where(np.equal(old, slack), REF, PQ)
    twins[:, PD : BS + 1], twins[:, VM], twins[:, VA] = 0, plan.point.vm[slack], 0
    twins[:, ZONE] = [zones[plan.corridor[bus]] for bus in old]
    names = new.get("bus_name")
    if isinstance(names, list | tuple | np.ndarray) and len(names) == len(new["bus"]):
        new["bus_name"] = [*names, *(f"{names[bus]} LF" for bus in old)]
    new["bus"] = np.vstack([new["bus"], twins])
    return {bus: first + count for count, bus in enumerate(old)}


def _next_number(numbers: Array) -> int:
    return int(numbers[np.isfinite(numbers)].max(initial=0)) + 1


def _require_positive(**values: Any) -> None:
    faults = [
        f"{name} = {value!r}: must be a finite number above 0"
        for name, value in values.items()
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf)
    ]
    if faults:
        raise CaseError(faults)
