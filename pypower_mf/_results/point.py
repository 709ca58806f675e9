"""A solved operating point, and the flows and losses that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._case.types import Array
from .._devices.station import PDC, VOLTAGE2, Stations
from .._network.network import Network


@dataclass(frozen=True)
class OperatingPoint:
    """Per unit and radians, lined up with the arrays of `network`.

    Whatever has no solution is 0 here: the voltage of a bus or DC node, and the power of the
    generators and terminals on it. Those that are out of service have power 0 too.
    """

    network: Network
    vm: Array
    va: Array
    pg: Array
    qg: Array
    p: Array
    """Into the AC bus, at each terminal, like `q`."""
    q: Array
    vdc: Array
    working: Array
    """Marks the terminals in service with a solution on both sides."""
    limit: Array
    """CONV_LIMIT of each terminal."""
    taps: Array
    """Of the `lcc` rows."""
    linear: bool = False
    """Whether the AC side follows the lossless DC approximation."""

    @cached_property
    def voltage(self) -> Array:
        voltage = np.empty(len(self.vm), complex)
        voltage.real, voltage.imag = self.vm * np.cos(self.va), self.vm * np.sin(self.va)
        return voltage

    @cached_property
    def branch_flows(self) -> tuple[Array, Array]:
        """Complex power entering each branch at its from end and at its to end."""
        branches = self.network.branches
        if not self.linear:
            return branches.flows(self.voltage)
        flow = branches.linear_flows(self.va, branches.on & (self.vm[branches.start] > 0))
        return flow + 0j, -flow + 0j

    @cached_property
    def branch_loading(self) -> Array:
        """The apparent power at the more loaded end of each branch."""
        forward, backward = (flow.real**2 + flow.imag**2 for flow in self.branch_flows)
        return np.sqrt(np.maximum(forward, backward))

    @cached_property
    def dc_flows(self) -> tuple[Array, Array]:
        return self.network.dc.flows(self.vdc)

    @cached_property
    def stations(self) -> Stations:
        return self.network.terminals.stations_at(self.taps)

    @cached_property
    def station_values(self) -> Array:
        """What `Stations.evaluate` gives; 0 for terminals that do not work."""
        w = np.where(self.working, self.vm[self.network.terminals.bus] ** 2, 1.0)
        return self.stations.evaluate(self.p, self.q, w).value * self.working

    @cached_property
    def lcc_current(self) -> Array:
        terminals = self.network.terminals
        return self.station_values[PDC, terminals.lcc] / self._lcc_vdc

    @cached_property
    def lcc_angles(self) -> tuple[Array, Array, Array]:
        """Control angle, power factor angle and LCC_LIMIT of each `lcc` row."""
        terminals = self.network.terminals
        working = self.working[terminals.lcc]
        valve = np.where(working, np.sqrt(self.station_values[VOLTAGE2, terminals.lcc]), 1.0)
        theta, phi, code = terminals.bridges.angles(valve, self._lcc_vdc, self.lcc_current)
        if self.linear:
            # Without voltages and reactive power, the angles have no meaning.
            working = np.zeros_like(working)
        return theta * working, phi * working, code * working

    @property
    def _lcc_vdc(self) -> Array:
        terminals = self.network.terminals
        return np.where(self.working, self.vdc[terminals.node], 1.0)[terminals.lcc]

    @cached_property
    def losses(self) -> dict[str, float]:
        """MW. With bus conductances counted as AC losses, generation is load plus `total`."""
        network = self.network
        # What the sources put into the AC grids and the loads do not take is lost there.
        served = network.buses.load.real @ (self.vm > 0)
        injected = self.pg.sum() + self.p.sum() + self.infinite_bus_power
        dc = 0.0 - self.pg[len(network.case["gen"]) :].sum()
        converters = 0.0
        if len(self.vdc):
            dc += np.sum(self.dc_flows)
            converters = self.station_values[PDC].sum() - self.p.sum()
        parts = {"ac": injected - served, "dc": dc, "converters": converters}
        parts = {name: float(power * network.base_mva) for name, power in parts.items()}
        return {"total": sum(parts.values()), **parts}

    @cached_property
    def infinite_bus_power(self) -> float:
        """The active power that infinite buses supply."""
        network = self.network
        infinite = np.isinf(network.buses.kind)
        if not infinite.any():
            return 0.0
        forward, backward = self.branch_flows
        drawn = (
            network.buses.load.real * (self.vm > 0) + network.buses.fixed_shunt.real * self.vm**2
        )[infinite].sum()
        drawn += forward.real[infinite[network.branches.start]].sum()
        drawn += backward.real[infinite[network.branches.end]].sum()
        drawn -= self.pg[infinite[network.generators.bus]].sum()
        return float(drawn - self.p[infinite[network.terminals.bus]].sum())
