"""The five-bus system of Stagg and El-Abiad, with a three-terminal VSC grid."""

from typing import Any

from pypower_mf import addrow


def case5_stagg_mtdc() -> dict[str, Any]:
    """Five AC buses and a bipolar DC ring; the converter at bus 3 is the DC slack.

    The AC system is that of G. W. Stagg and A. H. El-Abiad, "Computer Methods in Power System
    Analysis", 1968. The DC grid is that of J. Beerten's MatACDC examples.

    Published: all network, station and set-point figures, as MatACDC has them. Assumed: 50 Hz,
    which is only a label here.

    Returns
    -------
    dict
        The case.
    """
    case: dict[str, Any] = {"version": "2", "baseMVA": 100.0, "pol": 2}
    addrow(case, "grid", GRID_ZONE=1, FREQ=50)
    limits = {"BASE_KV": 345, "VMAX": 1.1, "VMIN": 0.9}
    addrow(case, "bus", BUS_I=1, BUS_TYPE=3, VM=1.06, **limits)
    for number, kind, p, q in ((2, 2, 20, 10), (3, 1, 45, 15), (4, 1, 40, 5), (5, 1, 60, 10)):
        addrow(case, "bus", BUS_I=number, BUS_TYPE=kind, PD=p, QD=q, **limits)
    for number, p, voltage, most_p, most_q in ((1, 0, 1.06, 250, 500), (2, 40, 1.0, 300, 300)):
        ranges = {"PMIN": 10, "PMAX": most_p, "QMIN": -most_q, "QMAX": most_q}
        addrow(case, "gen", GEN_BUS=number, PG=p, VG=voltage, MBASE=100, **ranges)
    for start, end, r, b in (
        (1, 2, 0.02, 0.06),
        (1, 3, 0.08, 0.05),
        (2, 3, 0.06, 0.04),
        (2, 4, 0.06, 0.04),
        (2, 5, 0.04, 0.03),
        (3, 4, 0.01, 0.02),
        (4, 5, 0.08, 0.05),
    ):
        line = {"BR_R": r, "BR_X": round(3 * r, 2), "BR_B": b}
        addrow(case, "branch", F_BUS=start, T_BUS=end, RATE_A=100, RATE_B=100, RATE_C=100, **line)

    station = {"RTF": 0.0015, "XTF": 0.1121, "BF": 0.0887, "RCONV": 0.0001, "XCONV": 0.16428}
    station |= {"BASEKVC": 345, "VCMAX": 1.1, "VCMIN": 0.9, "ICMAX": 1.2}
    station |= {"LOSSA": 1.103, "LOSSB": 0.887, "LOSSC_OUT": 2.885, "LOSSC_IN": 4.371}
    node = {"GRIDDC": 1, "BASE_KVDC": 345, "VDCMAX": 1.1, "VDCMIN": 0.9}
    for number, ac_bus, control in (
        (1, 2, {"PCONV": -60, "QCONV": -40}),
        (2, 3, {"CONVTYPE_DC": 2, "CONVTYPE_AC": 2}),
        (3, 5, {"PCONV": 35, "QCONV": 5}),
    ):
        addrow(case, "busdc", BUSDC_I=number, BUSAC_I=ac_bus, **node)
        addrow(case, "convdc", CONV_BUS=number, **control, **station)
    ratings = {"RATEDC_A": 100, "RATEDC_B": 100, "RATEDC_C": 100}
    for start, end, r in ((1, 2, 0.052), (2, 3, 0.052), (1, 3, 0.073)):
        addrow(case, "branchdc", F_BUSDC=start, T_BUSDC=end, BRDC_R=r, **ratings)
    return case
