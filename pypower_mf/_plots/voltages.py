"""The voltage of every AC and DC bus, against its limits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from pypower.idx_bus import VMAX, VMIN

from .._case.tables import table_of
from ..idx_busdc import BUSDC_I, VDCMAX, VDCMIN
from .canvas import ALARM, GREEN, GREY, INK, dress, one_axes
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^vP"
_TICK_DIGITS = 46  # about as many fit along the axis
_FARTHEST_LIMIT = 0.25  # p.u. from any voltage; beyond, a limit would flatten the profile


def draw_voltages(solution: Solution, given: Any) -> Axes:
    bus, busdc = solution.case["bus"], table_of(solution.case, "busdc")
    voltage = np.r_[solution.vm, solution.vdc]
    x, solved = np.arange(len(voltage)), np.isfinite(voltage)
    ax, size = one_axes(given, (7.6, 3.4)), float(np.clip(45 / np.sqrt(len(x)), 1.5, 5.5))

    for marker, (name, colour, buses) in zip(_MARKERS, solution.by_frequency(), strict=False):
        ax.plot(np.flatnonzero(buses), solution.vm[buses], marker, c=colour, ms=size, label=name)
    if len(busdc):
        ax.plot(x[len(bus) :], solution.vdc, "D", color=GREEN, ms=size, label="DC")
    limits = np.r_[bus[:, [VMIN, VMAX]], busdc[:, [VDCMIN, VDCMAX]]]
    known = np.append(voltage[solved], 1.0)
    near = (limits > known.min() - _FARTHEST_LIMIT) & (limits < known.max() + _FARTHEST_LIMIT)
    if near.any():
        edges, steps = np.c_[x - 0.5, x + 0.5].ravel(), np.where(near, limits, np.nan).repeat(2, 0)
        ax.plot(edges, steps, "--", color=INK, linewidth=0.8)[0].set_label("Limits")
    if len(beyond := np.r_[solution.violated("bus"), len(bus) + solution.violated("busdc")]):
        ring: dict[str, Any] = {"mfc": "none", "mec": ALARM, "ms": 2.1 * size, "mew": size / 4}
        ax.plot(beyond, voltage[beyond], "o", label="Limit exceeded", **ring)
    if not solved.all():
        foot: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": GREY, "ms": size}
        ax.plot(x[~solved], np.full(len(x), 0.03)[~solved], "x", label="No solution", **foot)

    names = [f"{number:.0f}" for number in np.r_[solution.network.buses.number, busdc[:, BUSDC_I]]]
    every = -(-len(x) * max(2, *map(len, names)) // _TICK_DIGITS)
    ax.set_xticks(x[::every], names[::every])
    ax.set_xlim(-0.5 - 0.01 * len(x), 1.01 * len(x) - 0.5)
    ax.set_ymargin(0.08)
    ax.ticklabel_format(axis="y", useOffset=False)
    dress(ax, "Bus, in the order of the case", "Voltage (p.u.)", solution.failure)
    return ax
