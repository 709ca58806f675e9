"""Prepared solves, time series and N-1 against lightsim2grid with KLU, answers checked equal."""

from timing import best_times, heading, matpower_case, quiet, ratio_row

# isort: split
import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower
from lightsim2grid.timeSerie import TimeSeriesCPP

from pypower_mf import prepare_mf, runca_mf, runpf_mf, runts_mf
from pypower_mf.idx_bus import PD, QD, VA, VM

OPTIONS = quiet(MF_BACKEND="numba")
ITERATIONS, TOLERANCE, STEPS, OUTAGES = 10, 1e-8, 288, 150


def phasors(vm, va):
    return vm * np.exp(1j * np.radians(va))


def peer_grid(case):
    grid = init_from_matpower(case)
    grid.change_algorithm(AlgorithmType.NRSing_KLU)
    return grid


def peer_tolerance(case):
    """lightsim2grid divides its tolerance by the power base."""
    return TOLERANCE * case["baseMVA"]


def prepared(name, case):
    model, grid = prepare_mf(case, OPTIONS), peer_grid(case)
    vm, va = case["bus"][:, VM].copy(), case["bus"][:, VA].copy()
    start = phasors(vm, va)

    def ours():
        model.set("bus", VM, vm)
        model.set("bus", VA, va)
        return model.solve()[0]["bus"]

    def theirs():
        return grid.ac_pf(start.copy(), ITERATIONS, peer_tolerance(case))

    np.testing.assert_allclose(phasors(*ours().T[[VM, VA]]), theirs(), atol=1e-7)
    ratio_row(f"prepared solve, {name}", *best_times(ours, theirs), target=2)


def series(name, case, start, noise):
    """A day in five-minute steps; `noise` is each load's own random deviation at each step."""
    grid, bus = peer_grid(case), case["bus"]
    factors = 0.99 + 0.02 * np.sin(np.linspace(0, 2 * np.pi, STEPS))
    scale = factors[:, None] * np.random.default_rng(0).normal(1, noise, (STEPS, len(bus)))
    profile = (
        {("bus", PD): bus[:, PD] * scale, ("bus", QD): bus[:, QD] * scale} if noise else factors
    )
    at = [load.bus_id for load in grid.get_loads()]
    load_p, load_q = (np.ascontiguousarray((bus[:, column] * scale)[:, at]) for column in (PD, QD))
    gen_p = np.tile([unit.target_p_mw for unit in grid.get_generators()], (STEPS, 1))
    static = np.tile([unit.target_p_mw for unit in grid.get_static_generators()], (STEPS, 1))

    def ours():
        return runts_mf(case, profile, OPTIONS)

    def theirs():
        peer = TimeSeriesCPP(grid)
        peer.change_algorithm(AlgorithmType.NRSing_KLU)
        assert peer.compute_Vs(
            gen_p, static, load_p, load_q, start, ITERATIONS, peer_tolerance(case)
        )
        return peer

    found, peer = ours(), theirs()
    assert found["success"].all()
    np.testing.assert_allclose(phasors(found["vm"], found["va"]), peer.get_voltages(), atol=1e-6)
    kind = f"{noise:.0%} noise on each load" if noise else "load factors"
    ratio_row(f"{STEPS} steps, {kind}, {name}", *best_times(ours, theirs, rounds=5), target=4)


def contingencies(name, case, start):
    grid, branch = peer_grid(case), case["branch"]
    # The peer numbers lines before transformers, and skips outages that split the grid.
    lines = np.flatnonzero((branch[:, 8] == 0) & (branch[:, 9] == 0))
    assert len(lines) == len(grid.get_lines())
    sample = np.random.default_rng(0).permutation(len(lines))[: 3 * OUTAGES]
    trial = runca_mf(case, [("branch", row) for row in lines[sample]], OPTIONS, keep=["vm"])
    chosen = np.sort(sample[trial["success"] & (trial["vm"].min(axis=1) > 0)][:OUTAGES])
    outages = [("branch", row) for row in lines[chosen]]

    def theirs():
        peer = ContingencyAnalysisCPP(grid)
        peer.change_algorithm(AlgorithmType.NRSing_KLU)
        peer.add_multiple_n1(chosen.tolist())
        peer.compute(start, ITERATIONS, peer_tolerance(case))
        peer.compute_flows()
        return peer

    peer, vm = theirs(), runca_mf(case, outages, OPTIONS, keep=["vm"])["vm"]
    np.testing.assert_allclose(vm, np.abs(peer.get_voltages()), atol=1e-6)
    times = best_times(lambda: runca_mf(case, outages, OPTIONS), theirs, rounds=5)
    ratio_row(f"N-1 of {len(outages)} lines, {name}", *times, target=2)


def main():
    heading("work", "ours, ms", "lightsim2grid, ms", "times as fast", "target")
    for name in ("case1354pegase", "case9241pegase"):
        case = matpower_case(name)
        start = phasors(*runpf_mf(case, OPTIONS)[0]["bus"].T[[VM, VA]])
        prepared(name, case)
        for noise in (0, 0.01):
            series(name, case, start, noise)
        contingencies(name, case, start)


if __name__ == "__main__":
    main()
