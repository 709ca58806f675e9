"""The best frequency of a 345 kV grid by the hour, after Nguyen and Santoso (arXiv:1909.01874).

It is compared with a fixed 5 Hz. case65_mf is a reconstruction, and its losses are nearly flat in
frequency: the paper's own system comes out at 17.6 to 19.1 Hz.
"""

from pypower_mf import loadcase_mf, mfoption, runts_mf
from pypower_mf.idx_grid import FREQ_MAX, FREQ_MIN, KV

PROFILE = [0.85, 0.825, 0.81, 0.8, 0.8, 0.81, 0.835, 0.865, 0.89, 0.905, 0.92, 0.93]
PROFILE += [0.94, 0.95, 0.96, 0.975, 0.99, 1.0, 0.99, 0.975, 0.955, 0.93, 0.9, 0.87]


def day_within(lowest_hz, highest_hz):
    case = loadcase_mf("case65_mf")
    case["grid"][1, [KV, FREQ_MIN, FREQ_MAX]] = 345, lowest_hz, highest_hz
    day = runts_mf(case, PROFILE, mfoption(OPF_USE_VG=1, OPF_SWITCH_WEIGHT=0.2), opf=True)
    assert day["success"].all()
    return day


def main():
    free, fixed = day_within(1, 60), day_within(5, 5)
    print("hour   load  best Hz  losses, MW  at 5 Hz, MW")
    for hour, factor in enumerate(PROFILE):
        print(
            f"{hour:4}  {factor:5.3f}  {free['freq'][hour, 1]:7.1f}  {free['losses'][hour]:10.2f}  "
            f"{fixed['losses'][hour]:11.2f}"
        )


if __name__ == "__main__":
    main()
