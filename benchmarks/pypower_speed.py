"""Whole `runpf_mf` calls against PYPOWER's `runpf` and pandapower, answers checked equal."""

from timing import best_times, heading, matpower_case, quiet, ratio_row

# isort: split
import contextlib
import io
import logging
import os

import numpy as np
from pypower.api import case14, runpf

from pypower_mf import loadcase_mf, mfoption, runpf_mf

NAMES = ("case118", "case1354pegase", "case9241pegase")


def against_pypower(work, case, options, target):
    def call(solver):
        with contextlib.redirect_stdout(io.StringIO()):
            return solver(case, options, "" if options["OUT_ALL"] == 0 else os.devnull)[0]["bus"]

    np.testing.assert_allclose(call(runpf_mf), call(runpf), atol=1e-6)
    ratio_row(work, *best_times(lambda: call(runpf_mf), lambda: call(runpf)), target)


def against_pandapower(name):
    import pandapower
    import pandapower.networks
    from pandapower.converter.pypower import to_ppc

    logging.disable(logging.WARNING)
    net = getattr(pandapower.networks, name)()
    settings = {"init": "flat", "tolerance_mva": 1e-8, "trafo_model": "pi", "lightsim2grid": False}
    pandapower.runpp(net, **settings)
    case, options = loadcase_mf(to_ppc(net, init="flat", trafo_model="pi")), quiet()
    case = {key: case[key] for key in ("baseMVA", "bus", "gen", "branch")}
    ours = runpf_mf(case, options)[0]["bus"][: len(net.bus), 7]
    np.testing.assert_allclose(ours, net.res_bus.vm_pu, atol=1e-6)
    times = best_times(lambda: runpf_mf(case, options), lambda: pandapower.runpp(net, **settings))
    ratio_row(name, *times)


def main():
    cases = {name: matpower_case(name) for name in NAMES}
    heading("work", "ours, ms", "PYPOWER, ms", "times as fast", "target")
    for kind, options, targets in (
        ("numba", quiet(MF_BACKEND="numba"), (3, 7, 10)),
        ("scipy alone", quiet(MF_BACKEND="scipy"), (1, 2, 2)),
        ("scipy alone, with the report", mfoption(MF_BACKEND="scipy", VERBOSE=0), (1, 2, 2)),
        ("sequential method", quiet(MF_ALG="sequential"), (None,) * 3),
    ):
        for name, target in zip(NAMES, targets, strict=True):
            against_pypower(f"{name}, {kind}", cases[name], options, target)
    lcc, plain, options = loadcase_mf("case20_lcc"), case14(), quiet(MF_BACKEND="scipy")
    times = best_times(lambda: runpf_mf(lcc, options), lambda: runpf(plain, options))
    ratio_row("case20_lcc with its tap search, against case14", *times, target=0.2)

    heading("work", "ours, ms", "pandapower, ms", "times as fast", "target")
    for name in NAMES:
        against_pandapower(name)


if __name__ == "__main__":
    main()
