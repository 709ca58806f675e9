"""The 65-bus system at 60 Hz and 10 Hz, with a three-terminal DC grid under droop."""

from typing import Any

from pypower_mf import addrow, loss_columns
from pypower_mf.idx_gen import GEN_BUS, PG

from .case65_mf import case65_mf


def case68_mf_dc() -> dict[str, Any]:
    """`case65_mf`, with DC buses 66 to 68 carrying more wind power to the 60 Hz grid.

    The DC grid takes about 100 MW from the 10 Hz grid at bus 59, where the wind farm gives that
    much more, to the 60 Hz buses 13 and 38. All three converters follow a linear droop.

    Assumed: every figure of the DC grid, which is of our own design and follows no publication.
    The rest is as `case65_mf` states.

    Returns
    -------
    dict
        The case.
    """
    case = case65_mf()
    case["pol"] = 2
    case["gen"][case["gen"][:, GEN_BUS] == 59, PG] += 100
    station = {"RTF": 0.001, "XTF": 0.06, "BF": 0.05, "RCONV": 0.0001, "XCONV": 0.08}
    station |= {"ICMAX": 1.5, "VCMAX": 1.2, "VCMIN": 0.85, "CONVTYPE_DC": 3}
    node = {"GRIDDC": 1, "BASE_KVDC": 200, "VDCMAX": 1.05, "VDCMIN": 0.95}
    for number, ac_bus, kv, power, voltage, slope, q in (
        (66, 59, 500, -100, 1.01, 0.001, -20),
        (67, 13, 138, 60, 1.0, 0.0005, 10),
        (68, 38, 138, 39, 1.0, 0.0005, 15),
    ):
        addrow(case, "busdc", BUSDC_I=number, BUSAC_I=ac_bus, **node)
        curve = {"PDCSET": power, "VDCSET": voltage, "DROOP": slope}
        losses = loss_columns(0.005, 0.003, 0.003, kv)
        addrow(case, "convdc", CONV_BUS=number, QCONV=q, **curve, **station, **losses)
    for start, end, r in ((66, 67, 0.035), (66, 68, 0.045), (67, 68, 0.015)):
        addrow(case, "branchdc", F_BUSDC=start, T_BUSDC=end, BRDC_R=r, RATEDC_A=150)
    return case
