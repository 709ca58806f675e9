"""A day of case65_mf under the three dispatches of Nguyen, Lao, Vu and Santoso (2020).

Case 1 is a power flow at a fixed dispatch. In Case 2 an OPF sets generators and capacitors, and in
Case 3 the converters too, with a penalty on switching. The system is a reconstruction and the load
profile is assumed, so the order of the cases carries over from the paper but not every figure.
"""

import numpy as np

from pypower_mf import idx_btb as b
from pypower_mf import loadcase_mf, mfoption, runts_mf
from pypower_mf.idx_bus import BUS_TYPE, PD, PQ, ZONE
from pypower_mf.idx_shunt import SH_Q

PROFILE = [0.85, 0.825, 0.81, 0.8, 0.8, 0.81, 0.835, 0.865, 0.89, 0.905, 0.92, 0.93]
PROFILE += [0.94, 0.95, 0.96, 0.975, 0.99, 1.0, 0.99, 0.975, 0.955, 0.93, 0.9, 0.87]
PUBLISHED_PEAK_LOSS = (4.86, 2.59, 1.84)


def with_fixed_converters():
    """Equal bounds fix a power. Station A forms the 10 Hz grid, so its Q there stays free."""
    case = loadcase_mf("case65_mf")
    btb = case["btb"]
    btb[0, b.PCONV1] = 170
    btb[:, b.PSMIN1] = btb[:, b.PSMAX1] = btb[:, b.PCONV1]
    btb[:, b.QSMIN1] = btb[:, b.QSMAX1] = btb[:, b.QCONV1]
    btb[1:, b.QSMIN2] = btb[1:, b.QSMAX2] = btb[1:, b.QCONV2]
    return case


def main():
    case, held = loadcase_mf("case65_mf"), mfoption(OPF_USE_VG=1)
    days = (
        runts_mf(case, PROFILE),
        runts_mf(with_fixed_converters(), PROFILE, held, opf=True),
        runts_mf(case, PROFILE, mfoption(held, OPF_SWITCH_WEIGHT=0.2), opf=True),
    )
    bus, peak = case["bus"], np.argmax(PROFILE)
    loads = (bus[:, BUS_TYPE] == PQ) & (bus[:, ZONE] == 1)
    print("case  lost, MWh  peak loss, %  published  highest load voltage  bank changes")
    for number, (day, published) in enumerate(zip(days, PUBLISHED_PEAK_LOSS, strict=True), 1):
        assert day["success"].all()
        settings = np.vstack([case["shunt"][:, SH_Q], *day.get("shunt", ())])
        print(
            f"{number:4}  {day['losses'].sum():9.1f}  "
            f"{100 * day['losses'][peak] / bus[:, PD].sum():12.2f}  {published:9.2f}  "
            f"{day['vm'][:, loads].max():20.3f}  {np.count_nonzero(np.diff(settings, axis=0)):12}"
        )


if __name__ == "__main__":
    main()
