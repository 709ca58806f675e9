"""The limits that an operating point exceeds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from pypower.idx_brch import ANGMAX, ANGMIN, RATE_A

from .. import idx_convdc as cv
from .._case.schema import TABLES
from .._case.tables import table_of
from .._case.types import Array, Options
from .._devices.station import CURRENT2, PC, QC, VOLTAGE2
from ..idx_branchdc import RATEDC_A
from ..idx_branchlim import LIM_BRANCH
from .point import OperatingPoint

Violation = dict[str, Any]


def find_violations(point: OperatingPoint, options: Options) -> list[Violation]:
    """One record for each limit exceeded by more than OPF_VIOLATION, in the units of its column."""
    search = _Search(point, options["OPF_VIOLATION"])
    network, base = point.network, point.network.base_mva
    case, generators = network.case, network.generators
    live = point.vm > 0
    rows = len(case["gen"])
    running = generators.on & live[generators.bus]
    if not point.linear:
        search.between("bus", "VMIN", "VMAX", point.vm, live)
        search.between("gen", "QMIN", "QMAX", point.qg[:rows] * base, running[:rows], base)
    search.between("gen", "PMIN", "PMAX", point.pg[:rows] * base, running[:rows], base)
    if len(running) > rows:
        on = running[rows:].reshape(2, -1)[0]
        search.between("dcline", "PMIN", "PMAX", -point.pg[rows:][: len(on)] * base, on, base)
        for end, q in zip("FT", point.qg[rows:].reshape(2, -1), strict=True):
            search.between("dcline", f"QMIN{end}", f"QMAX{end}", q * base, on, base)
    _check_branches(search, options)
    if count := len(table_of(case, "busdc")):
        search.between("busdc", "VDCMIN", "VDCMAX", point.vdc[:count], point.vdc[:count] > 0)
        search.rating("branchdc", "RATEDC_A", np.abs(point.dc_flows).max(axis=0) * base, base)
    if len(table_of(case, "shunt")):
        setting = case["shunt"][:, TABLES["shunt"].positions["SH_Q"]]
        search.between("shunt", "SH_QMIN", "SH_QMAX", setting, network.references.active["shunt"])
    if point.working.any():
        search.records += _terminal_violations(point, search.tolerance)
    return search.records


def branch_flow(point: OperatingPoint, options: Options) -> Array:
    """What RATE_A limits, by OPF_FLOW_LIM: MVA, MW, or current as MVA at 1 p.u."""
    if options["OPF_FLOW_LIM"] == 0:
        return point.branch_loading * point.network.base_mva
    ends = np.array(point.branch_flows) * point.network.base_mva
    if options["OPF_FLOW_LIM"] == 1:
        return np.abs(ends.real).max(axis=0)
    vm = point.vm[[point.network.branches.start, point.network.branches.end]]
    return (np.abs(ends) / np.where(vm > 0, vm, 1.0)).max(axis=0)


def highest_loading(point: OperatingPoint, options: Options) -> float:
    """The largest flow over rating among AC branches and DC lines; 0 where none is rated."""
    case = point.network.case
    flow, rating = branch_flow(point, options), case["branch"][:, RATE_A]
    if len(table_of(case, "branchdc")):
        flow = np.append(flow, np.abs(point.dc_flows).max(axis=0) * point.network.base_mva)
        rating = np.append(rating, case["branchdc"][:, RATEDC_A])
    return float(np.divide(flow, rating, out=np.zeros(len(flow)), where=rating > 0).max(initial=0))


def angle_limits(branch: Array) -> tuple[Array, Array]:
    """ANGMIN and ANGMAX in degrees, infinite where MATPOWER's conventions mean no limit."""
    lower, upper = branch[:, ANGMIN], branch[:, ANGMAX]
    unset = (lower == 0) & (upper == 0)
    return (
        np.where(unset | (lower <= -360), -np.inf, lower),
        np.where(unset | (upper >= 360), np.inf, upper),
    )


class _Search:
    def __init__(self, point: OperatingPoint, tolerance: float) -> None:
        self.point, self.tolerance = point, tolerance
        self.records: list[Violation] = []

    def between(
        self, table: str, lower: str, upper: str, value: Array, live: Array, unit: float = 1.0
    ) -> None:
        """Check `value` against two columns; `unit` is one p.u. in their unit."""
        low, high, margin = (
            self.column(table, lower),
            self.column(table, upper),
            self.tolerance * unit,
        )
        self.add(table, lower, (value + margin < low) & live, value, low)
        self.add(table, upper, (value - margin > high) & live, value, high)

    def rating(self, table: str, limit: str, value: Array, unit: float) -> None:
        bound = self.column(table, limit)
        self.add(table, limit, (value - self.tolerance * unit > bound) & (bound > 0), value, bound)

    def column(self, table: str, name: str) -> Array:
        return table_of(self.point.network.case, table)[:, TABLES[table].positions[name]]

    def add(self, table: str, limit: str, where: Array, value: Array, bound: Array) -> None:
        rows = where.nonzero()[0]
        if len(rows):
            self.records += [
                {"table": table, "row": row, "limit": limit, "value": found, "bound": allowed}
                for row, found, allowed in zip(
                    rows.tolist(), value[rows].tolist(), bound[rows].tolist(), strict=True
                )
            ]


def _check_branches(search: _Search, options: Options) -> None:
    point = search.point
    network, base = point.network, point.network.base_mva
    branches, branch = network.branches, network.case["branch"]
    search.rating("branch", "RATE_A", branch_flow(point, options), base)
    bounded = branch[:, ANGMIN].max(initial=-360) > -360 or branch[:, ANGMAX].min(initial=360) < 360
    if bounded and not options["OPF_IGNORE_ANG_LIM"]:
        difference = point.va[branches.start] - point.va[branches.end]
        if not point.linear:
            difference -= 2 * np.pi * np.rint(difference / (2 * np.pi))
        difference, margin = np.degrees(difference), np.degrees(search.tolerance)
        live = branches.on & (point.vm[branches.start] > 0)
        low, high = angle_limits(branch)
        search.add("branch", "ANGMIN", live & (difference + margin < low), difference, low)
        search.add("branch", "ANGMAX", live & (difference - margin > high), difference, high)
    if len(table_of(network.case, "branchlim")):
        rows = network.case["branchlim"][:, LIM_BRANCH].astype(int)
        active = np.abs(np.array(point.branch_flows).real[:, rows]).max(axis=0)
        current = active if point.linear else np.abs(branches.series_current(point.voltage, rows))
        search.rating("branchlim", "LIM_PMAX", active * base, base)
        search.rating("branchlim", "LIM_IMAX", current, 1.0)


def _terminal_violations(point: OperatingPoint, tolerance: float) -> Iterator[Violation]:
    terminals, base, values = point.network.terminals, point.network.base_mva, point.station_values
    current = np.sqrt(values[CURRENT2]) * terminals.base_ratio
    checks = [(cv.ICMAX, 1, current, 1.0)]
    ranges = [(cv.PSMIN, cv.PSMAX, point.p, base), (cv.PCMIN, cv.PCMAX, values[PC], base)]
    if not point.linear:
        ranges += [(cv.QSMIN, cv.QSMAX, point.q, base), (cv.QCMIN, cv.QCMAX, values[QC], base)]
        ranges += [(cv.VCMIN, cv.VCMAX, np.sqrt(values[VOLTAGE2]), 1.0)]
    for lower, upper, value, unit in ranges:
        checks += [(lower, -1, value * unit, unit), (upper, 1, value * unit, unit)]
    columns, sides, found, units = (np.array(part) for part in zip(*checks, strict=True))
    bounds = terminals.data.T[columns]
    exceeded = (sides[:, None] * (found - bounds) > tolerance * units[:, None]) & point.working
    for terminal, check in np.argwhere(exceeded.T).tolist():
        table, row, side = terminals.place(terminal)
        limit = TABLES["convdc"].names[columns[check]] + side
        yield _record(table, row, limit, found[check, terminal], bounds[check, terminal])
    if len(point.taps):
        theta, _, code = point.lcc_angles
        least = terminals.bridges.least_angle(point.lcc_current)
        for row in np.flatnonzero(code).tolist():
            limit = "GAMMA_MIN" if point.lcc_current[row] > 0 else "ALPHA_MIN"
            yield _record("lcc", row, limit, np.degrees(theta[row]), np.degrees(least[row]))


def _record(table: str, row: int, limit: str, value: float, bound: float) -> Violation:
    return {
        "table": table,
        "row": row,
        "limit": limit,
        "value": float(value),
        "bound": float(bound),
    }
