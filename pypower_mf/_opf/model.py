"""The OPF of a network as a nonlinear program."""

from __future__ import annotations

import copy

import numpy as np

from .._case.types import Options
from .._network.network import Network
from .barrier import Task
from .buses import LinearBuses, RectangularBuses
from .converters import ConverterModel
from .dc_grids import DcModel
from .generators import GeneratorModel, power_limits
from .kkt import KktPattern
from .program import Bounds
from .sheet import Parameters, Sheet
from .shunts import ShuntModel
from .supply import Supply
from .tuning import Tuning

_FIRST_SMOOTHING = 1e-3


class Model:
    """The parts know their own variables and rows; `task` is the problem to solve."""

    def __init__(self, network: Network, supply: Supply, options: Options) -> None:
        sheet = Sheet(network.base_mva)
        self.supply, self.options = supply, options
        self.tuning: Tuning | None = None
        self.converters: ConverterModel | None = None
        self.buses: RectangularBuses | LinearBuses
        self.dc = DcModel(sheet, network, supply)
        if options["PF_DC"]:
            self.buses = LinearBuses(sheet, network, supply, options)
        else:
            self.tuning = Tuning(sheet, network, options)
            self.buses = RectangularBuses(sheet, network, supply, options, self.tuning)
            if supply.terminals.any():
                self.converters = ConverterModel(sheet, network, supply, self.buses, self.dc)
        group, balance = self.buses.group, self.buses.balance
        self.generators = GeneratorModel(sheet, network, supply, options, group, balance)
        self.shunts = ShuntModel(sheet, network, options, self.buses)
        self.limits = sheet.limits
        program, bounds = sheet.finish()
        self._load(network, KktPattern(program, bounds.row_lower == bounds.row_upper), bounds)

    def at(self, network: Network) -> Model:
        """This model for other loads, generator limits and previous shunt settings.

        Those are bounds and parameters only: Hessians, patterns and ordering are shared.
        """
        model = copy.copy(self)
        model._load(network, self.task.pattern, self.task.bounds.copy())
        return model

    def _load(self, network: Network, pattern: KktPattern, bounds: Bounds) -> None:
        for part in (self.buses, self.dc):
            bounds.row_lower[part.balance] = bounds.row_upper[part.balance] = -part.demand(network)
        power = self.generators.power
        bounds.lower[power], bounds.upper[power] = power_limits(network, self.supply)[
            :, : len(power)
        ]
        previous, terminals = self.shunts.given(network), np.count_nonzero(self.supply.terminals)
        parameters = Parameters(
            previous=previous,
            step=previous,
            attraction=np.zeros(len(previous)),
            direction=np.zeros(terminals),
            loss_form=self.converters.loss_form if self.converters else np.zeros(0, int),
            smoothing=np.full(terminals, _FIRST_SMOOTHING),
        )
        self.network, self.task = network, Task(pattern, bounds, parameters)
