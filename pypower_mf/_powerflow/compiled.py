"""The same balance and Newton step as `Backend`, on compiled ac_kernels.

Plain buses are eliminated in 2 x 2 blocks without pivoting. What remains, the converter buses and
the border, has zeros on its diagonal and goes to a pivoting solver.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._case.types import Array
from .._network.ac import Branches
from .._network.graph import any_in
from . import ac_kernels, lu_kernels
from .backend import Backend, Border, block_entries
from .pivoting import PivotingSolver, SplitSolver

# A multiplier above the first has the step checked; above the second, or if the step's relative
# residual exceeds the third, SuperLU takes over.
DOUBTFUL_MULTIPLIER, POOR_MULTIPLIER, POOR_RESIDUAL = 1e3, 1e10, 1e-8


class CompiledBackend(Backend):
    def __init__(self, ybus: sparse.csr_matrix, terminal_buses: Array) -> None:
        super().__init__(ybus, terminal_buses)
        self._pattern = ybus.indptr.astype(np.uint32), ybus.indices.astype(np.uint32)
        self._entries = (
            self.entry_rows.astype(np.uint32),
            self._pattern[1],
            self.diagonal.astype(np.uint32),
        )
        self._kept = any_in(terminal_buses, self.count)
        self._tree = lu_kernels.eliminate(*self._pattern, self._kept)
        order, eliminated, ends, self._neighbours = self._tree
        self._owner, *self._naming = lu_kernels.transpose(*self._tree)
        self._kept_buses = order[eliminated:].astype(np.intp)
        self._lower, self._upper = np.empty((ends[eliminated], 4)), np.empty((ends[-1], 4))
        self._pivots, self._work = np.empty((self.count, 4)), np.zeros((self.count, 4))
        self._blocks, self._step = np.empty((ybus.nnz, 4)), np.empty((self.count, 2))
        self._remainder: PivotingSolver | SplitSolver | None = None
        self._to_check: Array | None = None
        self.fell_back = False
        """Whether the present factors are SuperLU's."""

    def set_border(self, border: Border) -> bool:
        if changed := super().set_border(border):
            self._remainder = None
        return changed

    def balance(self, vm: Array, va: Array, injection: Array) -> float:
        return ac_kernels.balance(
            *self._pattern,
            self.ybus.data,
            vm,
            va,
            injection,
            self.free,
            self.voltage,
            self.power,
            self.residual,
        )

    def mismatch(self, injection: Array) -> float:
        return ac_kernels.mismatch(self.power, injection, self.free, self.residual)

    @staticmethod
    def branch_flows(branches: Branches, vm: Array, va: Array) -> tuple[Array, Array]:
        return ac_kernels.branch_flows(branches.start, branches.end, branches.admittance, vm, va)

    def jacobian(self, vm: Array) -> Array:
        state = vm, self.voltage, self.power, self.free
        ac_kernels.jacobian(*self._entries, self.ybus.data, *state, self._blocks)
        return self._blocks

    def factor(self, blocks: Array, border: Array) -> None:
        factors = self._lower, self._pivots, self._upper, self._work
        multiplier = lu_kernels.factor(*self._pattern, blocks, *self._tree, *self._naming, *factors)
        self._to_check = border if multiplier > DOUBTFUL_MULTIPLIER else None
        self.fell_back = not multiplier <= POOR_MULTIPLIER
        if self.fell_back:
            super().factor(blocks, border)
        elif len(self.border.rows):
            if self._remainder is None:
                self._remainder = self._analyse_remainder()
            parts = self._pivots[self._kept_buses], self._upper[len(self._lower) :], border
            self._remainder.factor(np.concatenate(parts, axis=None))

    def solve(self, border_residual: Array) -> tuple[Array, Array]:
        if self.fell_back:
            return super().solve(border_residual)
        step, border_step, links = self._step, border_residual, (self._owner, self._neighbours)
        lu_kernels.forward(*links, self._lower, self._pivots, self.residual, step, self._kept)
        if self._remainder is not None:
            kept = self._kept_buses
            solution = self._remainder.solve(np.concatenate([step[kept].ravel(), border_residual]))
            step[kept] = solution[: 2 * len(kept)].reshape(-1, 2) * self.free[kept]
            border_step = solution[2 * len(kept) :]
        lu_kernels.backward(*links, self._upper, len(self._lower), step)
        if self._to_check is not None:
            border, self._to_check = self._to_check, None
            if not self._relative_error(border, border_step, border_residual) <= POOR_RESIDUAL:
                self.fell_back = True
                super().factor(self._blocks, border)
                return super().solve(border_residual)
        return step, border_step

    def advance(self, vm: Array, va: Array, step: Array) -> None:
        ac_kernels.advance(vm, va, step)

    def _relative_error(self, border: Array, border_step: Array, border_residual: Array) -> float:
        parts = self._blocks.reshape(-1, 2, 2), self.ybus.indices, self.ybus.indptr
        rows, columns, _ = self.border
        step = np.concatenate([self._step.ravel(), border_step])
        right = np.concatenate([self.residual.ravel(), border_residual])
        error = np.bincount(rows, border * step[columns], len(step)) - right
        error[: 2 * self.count] += sparse.bsr_matrix(parts) @ self._step.ravel()
        return float(np.abs(error).max() / np.abs(right).max())

    def _analyse_remainder(self) -> PivotingSolver | SplitSolver:
        border_rows, border_columns, extra = *self.border[:2], len(self.border.dc_side)
        kept, first = self._kept_buses, len(self._lower)
        size = 2 * len(kept) + extra
        renumbered = np.zeros(2 * self.count + extra, np.intp)
        renumbered[(2 * kept[:, None] + [0, 1]).ravel()] = np.arange(2 * len(kept))
        renumbered[2 * self.count :] = np.arange(2 * len(kept), size)
        rows, columns = block_entries(
            np.append(kept, self._owner[first:]), np.append(kept, self._neighbours[first:])
        )
        rows, columns = np.append(rows, border_rows), np.append(columns, border_columns)
        return self._bordered_solver(renumbered[rows], renumbered[columns], len(kept))
