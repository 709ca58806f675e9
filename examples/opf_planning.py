"""The planning table of Nguyen and Santoso (arXiv:1909.01874), on case65_mf.

The OPF chooses the frequency and the rated voltage of the low-frequency grid, while a rising
weight stands for the cost of a higher voltage. The system is a reconstruction whose lines were
tuned to the published voltages, so their agreement confirms nothing.
"""

from pypower_mf import loadcase_mf, mfoption, runopf_mf
from pypower_mf.idx_bus import PD, QD
from pypower_mf.idx_grid import FREQ, FREQ_MAX, FREQ_MIN, KV, KV_MAX, KV_MIN

WEIGHTS = (0, 0.1, 0.2, 0.3, 0.4)
PUBLISHED_KV = {0.8: (357, 310, 256, 227, 209), 1.0: (351, 341, 296, 268, 249)}


def main():
    print("load  weight   kV  published kV    Hz  losses, MW")
    for factor, published in PUBLISHED_KV.items():
        case = loadcase_mf("case65_mf")
        case["bus"][:, [PD, QD]] *= factor
        case["grid"][1, [FREQ_MIN, FREQ_MAX, KV_MIN, KV_MAX]] = 1, 60, 69, 500
        for weight, kv in zip(WEIGHTS, published, strict=True):
            options = mfoption(OPF_USE_VG=1, OPF_KV_WEIGHT=weight, VERBOSE=0, OUT_ALL=0)
            results = runopf_mf(case, options)
            assert results["success"], results["message"]
            grid = results["grid"][1]
            print(
                f"{factor:4.1f}  {weight:6.1f}  {grid[KV]:3.0f}  {kv:12}  {grid[FREQ]:4.1f}  "
                f"{results['losses']['total']:10.2f}"
            )


if __name__ == "__main__":
    main()
