"""How time and memory grow with buses, converters and processes."""

from timing import best_times, heading, matpower_case, quiet, ratio_row

# isort: split
import resource
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from pypower_mf import addrow, loadcase_mf, loss_columns, runpf_mf, runts_mf
from pypower_mf.idx_bus import BASE_KV, BUS_I, BUS_TYPE, PQ

SIZES = ("case1354pegase", "case2869pegase", "case9241pegase", "case_ACTIVSg25k", "case_ACTIVSg70k")
STATION = {"RTF": 0.001, "XTF": 0.05, "BF": 0.05, "XCONV": 0.08, "ICMAX": 3}


def solve(case, **options):
    results, success = runpf_mf(case, quiet(**options))
    assert success, results["message"]
    return results


def traced_megabytes(case, **options):
    tracemalloc.start()
    solve(case, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def process_megabytes(name):
    """The peak of a process that reads a case and solves it on scipy."""
    solve(matpower_case(name), MF_BACKEND="scipy")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def strong_buses(case, count):
    bus = case["bus"]
    numbers = bus[(bus[:, BUS_TYPE] == PQ) & (bus[:, BASE_KV] >= 220), BUS_I]
    return np.random.default_rng(0).choice(numbers, count, replace=False)


def with_dc_grids(case, converters, size=5):
    """Rings of `size` converters under droop, at random buses of 220 kV and more."""
    case = {**loadcase_mf(case), "pol": 2}
    for number, bus in enumerate(strong_buses(case, converters)):
        place = number % size
        addrow(case, "busdc", BUSDC_I=number, BUSAC_I=bus)
        curve = {"CONVTYPE_DC": 3, "DROOP": 0.001, "VDCSET": 1, "PDCSET": 10 * (place - size // 2)}
        losses = loss_columns(0.001, 0.003, 0.003, 400)
        addrow(case, "convdc", CONV_BUS=number, **curve, **STATION, **losses)
        following = number - place + (place + 1) % size
        addrow(case, "branchdc", F_BUSDC=number, T_BUSDC=following, BRDC_R=0.01)
    return case


def with_both_grids(case):
    """A DC ring of five, and a ring of six buses at 16.7 Hz behind three stations."""
    case, first = with_dc_grids(case, 5), 20_000
    addrow(case, "grid", GRID_ZONE=99, FREQ=16.7, FREQ_DATA=50)
    for place in range(6):
        kind = {0: 3, 3: 2}.get(place, 1)
        addrow(case, "bus", BUS_I=first + place, BUS_TYPE=kind, ZONE=99, BASE_KV=400)
        ends = {"F_BUS": first + place, "T_BUS": first + (place + 1) % 6}
        addrow(case, "branch", **ends, BR_R=0.002, BR_X=0.03, BR_B=0.6)
    addrow(case, "gen", GEN_BUS=first + 3, PG=150)
    controls = {"TYPE_AC2": 3}, {"PCONV1": 50}, {"PCONV1": 40}
    for place, bus, control in zip((0, 2, 4), strong_buses(case, 8)[5:], controls, strict=True):
        addrow(case, "btb", BUS1=bus, BUS2=first + place, XCONV1=0.08, XCONV2=0.08, **control)
    return case


def growth_with_buses():
    heading("case", "buses", "numba, ms", "scipy, ms", "arrays, MB", "whole process, MB")
    for name in SIZES:
        with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
            process = fresh.submit(process_megabytes, name).result()
        case = matpower_case(name)
        calls = (
            lambda kind=kind, case=case: solve(case, MF_BACKEND=kind) for kind in ("numba", "scipy")
        )
        times = " | ".join(f"{1e3 * seconds:.1f}" for seconds in best_times(*calls, rounds=3))
        arrays = traced_megabytes(case, MF_BACKEND="scipy")
        print(f"| {name} | {len(case['bus'])} | {times} | {arrays:.0f} | {process:.0f} |")


def growth_with_converters(base):
    heading("converters", "unified on numba, ms", "on scipy, ms", "sequential, ms", "arrays, MB")
    kinds = {"MF_BACKEND": "numba"}, {"MF_BACKEND": "scipy"}, {"MF_ALG": "sequential"}
    for count in (10, 100, 1000):
        case = with_dc_grids(base, count)
        voltages = [solve(case, **kind)["bus"][:, 7] for kind in kinds]
        np.testing.assert_allclose(voltages, [voltages[0]] * 3, atol=1e-6)
        calls = (lambda kind=kind, case=case: solve(case, **kind) for kind in kinds)
        times = " | ".join(f"{1e3 * seconds:.1f}" for seconds in best_times(*calls, rounds=3))
        print(f"| {count} | {times} | {traced_megabytes(case, MF_BACKEND='numba'):.0f} |")


def main():
    growth_with_buses()
    base = matpower_case("case9241pegase")
    growth_with_converters(base)
    heading("work", "ms", "against, ms", "times as fast", "target")
    hybrid = with_both_grids(base)
    times = best_times(lambda: solve(hybrid), lambda: solve(base), rounds=15)
    ratio_row("case9241pegase with an LF and a DC grid, against without", *times, target=0.7)
    for name in ("case18_mf", "case_rts96_mtdc", "case68_mf_dc"):
        case = loadcase_mf(name)
        calls = (
            lambda alg=alg, case=case: solve(case, MF_ALG=alg) for alg in ("unified", "sequential")
        )
        ratio_row(f"{name}, unified against sequential", *best_times(*calls))
    case, factors = (
        matpower_case("case1354pegase"),
        np.random.default_rng(0).uniform(0.9, 1.05, 8760),
    )
    with ProcessPoolExecutor(2) as pool:
        for work, keep, target in (
            ("losses kept", ["losses"], 1.6),
            ("all arrays kept", None, None),
        ):
            calls = [
                lambda executor=executor, keep=keep: runts_mf(
                    case, factors, quiet(), executor=executor, keep=keep
                )
                for executor in (pool, None)
            ]
            np.testing.assert_equal(calls[0](), calls[1]())
            times = best_times(*calls, rounds=3)
            ratio_row(
                f"8760 steps of case1354pegase, {work}, two processes against one", *times, target
            )


if __name__ == "__main__":
    main()
