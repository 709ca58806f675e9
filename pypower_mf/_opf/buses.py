"""The AC buses: voltages, power balance and fixed shunts, exact or in the DC approximation."""

from __future__ import annotations

import numpy as np
from pypower.idx_brch import RATE_A
from pypower.idx_bus import BS, PQ, VA, VM, VMAX, VMIN

from .._case.types import Array, Options
from .._network.network import Network
from .._network.terminals import Q_DROOP, Q_FORMING, Q_VOLTAGE
from ..idx_branchlim import LIM_IMAX, LIM_PMAX
from ..idx_convdc import VCONV
from .branches import BranchModel, further_limits, limit_angles
from .jets import Jet, of_one, weighted_forms
from .sheet import (
    Limit,
    Namer,
    Parameters,
    Sheet,
    balance_at,
    columns_of,
    half_square,
    is_rated,
    magnitude,
)
from .supply import Supply
from .tuning import Tuning, scaled


def squared_voltage(factor: Array) -> Array:
    """The quadratic forms in e and f of `factor` |V|^2, for a factor of shape (m, n)."""
    return 2 * np.eye(2)[:, :, None] * factor[:, None, None]


def held_voltages(network: Network, supply: Supply, options: Options) -> Array:
    """The voltage that OPF_USE_VG holds each bus at, or 0; a generator overrules a converter."""
    held = np.zeros(len(supply.buses))
    if options["OPF_USE_VG"]:
        terminals, generators = network.terminals, network.generators
        holds = supply.terminals & np.isin(terminals.q_control, (Q_VOLTAGE, Q_FORMING, Q_DROOP))
        held[terminals.bus[holds]] = terminals.data[holds, VCONV]
        holds = supply.generators & (network.buses.kind[generators.bus] != PQ)
        held[generators.bus[holds]] = generators.voltage[holds]
    return held


class _Buses:
    """What both models have. Angles count from the reference bus of each island."""

    balance: Array
    """Rows of active power and, unless the model is linear, of reactive power."""
    ratings: Limit
    angles: Limit
    magnitudes: Limit | None = None

    def __init__(self, sheet: Sheet, network: Network, supply: Supply, kinds: int) -> None:
        self.live, number = supply.buses, network.buses.number
        self.group = sheet.groups(len(number))
        angle = np.radians(network.case["bus"][:, VA])
        origin = np.zeros(len(number))
        origin[network.island[supply.references]] = angle[supply.references]
        self.origin = origin[network.island]
        self._infinite = np.isinf(network.buses.kind)
        self._given_angle = (angle - self.origin) * self._infinite
        self.pinned = ~self.live | self._infinite
        self.pinned[supply.references] = True
        every = np.arange(len(number))
        names = [
            (balance_at(kind, lambda at: f"bus {number[at]:.0f}"), unit)
            for kind, unit in (("active power", "MW"), ("reactive power", "MVAr"))[:kinds]
        ]
        self.balance = np.array([sheet.limit(self.group, (0, 0), every, *n).rows for n in names])


class RectangularBuses(_Buses):
    def __init__(
        self, sheet: Sheet, network: Network, supply: Supply, options: Options, tuning: Tuning
    ) -> None:
        super().__init__(sheet, network, supply, 2)
        bus, known = network.case["bus"], ~self.live | self._infinite
        given = np.where(self._infinite, bus[:, VM], 1) * np.exp(1j * self._given_angle)
        self.voltage = np.array(
            [
                sheet.variables(self.group, *np.where(fixed, part, [[-np.inf], [np.inf]]))
                for fixed, part in ((known, given.real), (self.pinned, given.imag))
            ]
        )
        held = held_voltages(network, supply, options)
        self.range = np.where(held > 0, held, bus[:, [VMIN, VMAX]].T)
        self.range[:, known] = np.abs(given[known])
        rows = np.flatnonzero(~known)
        bounds = half_square(self.range[0, rows], -np.inf), half_square(self.range[1, rows], 0)
        band = columns_of("bus", "VMIN", "VMAX")

        def name(row: int, above: bool) -> str:
            return f"the voltage set-point at bus row {row}" if held[row] else band(row, above)

        self.magnitudes = sheet.limit(self.group[rows], bounds, rows, name, "p.u.", magnitude)
        # The half square of the voltage and the fixed shunts are all multiples of |V|^2.
        shunt = network.buses.fixed_shunt
        factor = np.array([np.full(len(bus), 0.5), shunt.real, -shunt.imag * ~tuning.buses])
        forms = squared_voltage(factor[:, rows])
        into = [self.magnitudes.rows, *self.balance[:, rows]]
        sheet.quadratic(into, self.voltage[:, rows], forms)
        stiff = np.flatnonzero(self._infinite)
        drawn = factor[1:, stiff] * given[stiff].conj()
        for variables, part in zip(self.voltage[:, stiff], (drawn.real, -drawn.imag), strict=True):
            sheet.linear(self.balance[:, stiff], variables, part)
        self._tuned_shunts(sheet, network, tuning)
        lines = BranchModel(sheet, network, supply, options, tuning, self.voltage, self.balance)
        self.ratings, self.angles = lines.ratings, lines.angles

    def _tuned_shunts(self, sheet: Sheet, network: Network, tuning: Tuning) -> None:
        data = network.case["bus"][:, BS] / network.base_mva
        rows = np.flatnonzero(tuning.buses & self.live & (data != 0))
        if network.zones is None:
            return
        forms = squared_voltage(-np.ones((1, len(rows))))[None]

        def drawn(local: Array, _: Parameters) -> Jet:
            return weighted_forms(forms, local[:2], of_one(*scaled(data[rows], local[2])))

        columns = [*self.voltage[:, rows], tuning.variables[0, network.zones.of_bus[rows]]]
        sheet.term(self.balance[1:, rows], columns, drawn)

    def demand(self, network: Network) -> Array:
        return np.array([network.buses.load.real, network.buses.load.imag]) * self.live

    def put(self, x: Array, vm: Array, va: Array) -> None:
        x[self.voltage] = vm * np.cos(va - self.origin), vm * np.sin(va - self.origin)

    def polar(self, x: Array) -> tuple[Array, Array]:
        e, f = x[self.voltage]
        return np.hypot(e, f) * self.live, (np.arctan2(f, e) + self.origin) * self.live


class LinearBuses(_Buses):
    """The lossless DC approximation, with every voltage at 1 p.u."""

    def __init__(self, sheet: Sheet, network: Network, supply: Supply, options: Options) -> None:
        super().__init__(sheet, network, supply, 1)
        self.range = np.ones((2, len(self.live)))
        bounds = np.where(self.pinned, self._given_angle, [[-np.inf], [np.inf]])
        self.angle = sheet.variables(self.group, *bounds)
        # A variable fixed at 1 carries the constant flows of phase shifters.
        unit = sheet.variables(sheet.groups(1), 1, 1)
        branches = network.branches
        buses = np.array([branches.start, branches.end])
        susceptance = 1 / np.where(supply.branches, branches.x * np.abs(branches.ratio), np.inf)

        def add_flows(into: Array, rows: Array, sign: float = 1.0) -> None:
            slope = sign * susceptance[rows]
            sheet.linear(into, self.angle[buses[:, rows]], np.array([slope, -slope]))
            sheet.linear(into, unit, -slope * np.angle(branches.ratio[rows]))

        def rate(named: Array, rows: Array, most: Array, name: Namer) -> Limit:
            limit = sheet.limit(self.group[buses[0, rows]], (-most, most), named, name, "MW")
            add_flows(limit.rows, rows)
            return limit

        rows = np.flatnonzero(supply.branches)
        for end, sign in enumerate((1.0, -1.0)):
            add_flows(self.balance[0, buses[end, rows]], rows, sign)
        rating = network.case["branch"][:, RATE_A] / network.base_mva
        rows = np.flatnonzero(supply.branches & is_rated(rating))
        self.ratings = rate(rows, rows, rating[rows], columns_of("branch", "RATE_A"))
        for column, name, base in (
            (LIM_PMAX, "LIM_PMAX", sheet.base_mva),
            (LIM_IMAX, "LIM_IMAX", 1),
        ):
            named, rows, most = further_limits(network, supply, column)
            rate(named, rows, most / base, columns_of("branchlim", name))
        self.angles = limit_angles(sheet, network, supply, options, self.group, 360)
        ends = self.angle[buses[:, self.angles.elements]]
        sheet.linear(self.angles.rows, ends, np.array([[1.0], [-1.0]]))

    def demand(self, network: Network) -> Array:
        return (network.buses.load + network.buses.fixed_shunt).real[None] * self.live

    def put(self, x: Array, vm: Array, va: Array) -> None:
        x[self.angle] = va - self.origin

    def polar(self, x: Array) -> tuple[Array, Array]:
        return 1.0 * self.live, (x[self.angle] + self.origin) * self.live
