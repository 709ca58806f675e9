"""The IEEE 57-bus system, fed by offshore wind through a 10 Hz grid and five stations."""

from typing import Any

import numpy as np
from pypower.case57 import case57
from pypower.idx_bus import BASE_KV, BS, BUS_TYPE, PD, PQ, QD, VA, VM
from pypower.idx_gen import GEN_BUS, PG, QG, QMAX, QMIN, VG

from pypower_mf import addrow, loss_columns

PEAK_LOAD_MW = 1464.3


def case65_mf() -> dict[str, Any]:
    """A 60 Hz grid of 57 buses and a 10 Hz grid of 8, joined by back-to-back stations A to E.

    This is a reconstruction of the system in Q. Nguyen, K.-W. Lao, P. Vu and S. Santoso, "Loss
    Minimization with Optimal Power Dispatch in Multi-Frequency HVac Power Systems", IEEE Trans.
    Power Systems, 2020, and Q. Nguyen and S. Santoso, "Optimal Planning and Operation of
    Multi-Frequency HVac Transmission Systems", arXiv:1909.01874. It is set up as their Case 1 at
    peak load. Side 1 of each station is on the 60 Hz grid; station A forms the 10 Hz grid.

    Published: the peak load, the voltage limits, the 60 Hz buses of the stations, their
    impedances, currents and ratings, the removal of generators 8 and 12, the capacitor banks'
    buses and sizes, and the seven lines of 300 km at 500 kV and 10 Hz.

    Inferred from the published results: the loss coefficients, which are a tenth of the printed
    ones, the inverter's quadratic loss, and 1.02 p.u. at bus 58.

    Assumed: PYPOWER's case57 with every load scaled alike; Q limits of 100 MVAr at buses 2, 3, 6
    and 9; four equal steps in a bank; the terminal voltage limits.

    Tuned to the published losses: the topology and line constants of the 10 Hz grid, the wind
    farms' limits, and the dispatch.

    Returns
    -------
    dict
        The case. It has no `gencost`, so an OPF minimises losses.
    """
    ieee = case57()
    bus, gen = ieee["bus"], ieee["gen"]
    bus[:, [PD, QD]] *= PEAK_LOAD_MW / bus[:, PD].sum()
    bus[:, [BS, VM, VA, BASE_KV]] = 0, 1, 0, 138
    bus[[7, 11], BUS_TYPE] = PQ
    gen = gen[~np.isin(gen[:, GEN_BUS], (8, 12))]
    gen[:, QG] = 0
    gen[1:, [QMAX, QMIN]] = 100, -100
    gen[gen[:, GEN_BUS] == 9, PG] = 60
    bus[gen[:, GEN_BUS].astype(int) - 1, VM] = gen[:, VG]
    case = {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": ieee["branch"]}

    addrow(case, "grid", GRID_ZONE=1, FREQ=60)
    addrow(case, "grid", GRID_ZONE=2, FREQ=10, FREQ_DATA=60)
    offshore = {"BUS_AREA": 2, "BASE_KV": 500, "ZONE": 2, "VMAX": 1.06, "VMIN": 0.94}
    addrow(case, "bus", BUS_I=58, BUS_TYPE=3, VM=1.02, **offshore)
    wind = {"QMAX": 400, "QMIN": -400, "VG": 1.01, "MBASE": 100, "PMAX": 500, "PMIN": 0}
    for number, power in ((59, 120), (60, 230), (61, 416)):
        addrow(case, "bus", BUS_I=number, BUS_TYPE=2, VM=1.01, **offshore)
        addrow(case, "gen", GEN_BUS=number, PG=power, **wind)
    for number in range(62, 66):
        addrow(case, "bus", BUS_I=number, **offshore)
    # 0.010 + j0.28 ohm and 5.8 microsiemens per km at 60 Hz, as lumped pi sections.
    for start, end in ((58, 60), (59, 63), (60, 65), (61, 62), (61, 63), (61, 64), (61, 65)):
        addrow(case, "branch", F_BUS=start, T_BUS=end, BR_R=0.0012, BR_X=0.0336, BR_B=4.35)

    for buses, rating, most_voltage, p, q in (
        ((8, 58), 300, 1.2377, 0, (40, 0)),
        ((12, 64), 300, 1.2377, 280, (55, -20)),
        ((52, 65), 200, 1.2348, 50, (5, -20)),
        ((16, 63), 200, 1.2348, 160, (25, -20)),
        ((17, 62), 200, 1.2348, 100, (10, -20)),
    ):
        columns: dict[str, float] = {"PCONV1": p}
        if buses[1] == 58:
            columns |= {"TYPE_AC2": 3, "VCONV2": 1.02}
        for side, kv in ((1, 138), (2, 500)):
            terminal = {"BUS": buses[side - 1], "QCONV": q[side - 1], "RCONV": 1e-4, "XCONV": 0.08}
            terminal |= {"ICMAX": rating / 100, "VCMAX": most_voltage, "QSMIN": -0.5 * rating}
            columns |= {f"{name}{side}": value for name, value in terminal.items()}
            columns |= loss_columns(1.1033e-3, 3.464e-4, 6.667e-4, kv, a2_in=4.4e-4, side=side)
        addrow(case, "btb", **columns)

    for number, size in ((18, 10.01), (25, 9.0), (31, 10.0), (53, 11.88)):
        addrow(case, "shunt", SH_BUS=number, SH_Q=size, SH_QMIN=0, SH_QMAX=size, SH_STEP=size / 4)
    return case
