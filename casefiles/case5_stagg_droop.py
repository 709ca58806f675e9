"""The five-bus system with its DC grid under voltage droop."""

from typing import Any

from pypower_mf.idx_convdc import CONVTYPE_DC, DC_DROOP, DROOP, ICMAX, PDCSET, VDCSET

from .case5_stagg_mtdc import case5_stagg_mtdc


def case5_stagg_droop() -> dict[str, Any]:
    """`case5_stagg_mtdc`, with all three converters sharing the DC voltage control.

    Published: all figures, as in J. Beerten's MatACDC examples. The droop lines pass through the
    solution of `case5_stagg_mtdc`, to the four decimals given.

    Returns
    -------
    dict
        The case.
    """
    case = case5_stagg_mtdc()
    convdc = case["convdc"]
    convdc[:, [CONVTYPE_DC, ICMAX]] = DC_DROOP, 1.1
    convdc[:, DROOP] = 0.005, 0.007, 0.005
    convdc[:, PDCSET] = -58.6274, 21.9013, 36.1856
    convdc[:, VDCSET] = 1.0079, 1.0, 0.9978
    return case
