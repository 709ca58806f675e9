"""Compiled loops over buses. Only `compiled` imports this module, and with it numba.

Index arrays are unsigned, which spares numba's test for negative indices. A 2 x 2 block is a row
of four values, in reading order.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .._case.types import Array

Block = tuple[float, float, float, float]
# A bus next to more kept buses than this is kept too, or the remainder would fill in.
_MOST_KEPT_NEIGHBOURS = 24


def _kernel(function: Callable[..., Any]) -> Any:
    settings = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        # numba turns to the user's cache folder where the package's is read-only.
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:
        return numba.njit(**settings)(function)


@numba.njit(inline="always")
def _get(blocks: Array, at: int) -> Block:
    return blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3]


@numba.njit(inline="always")
def _put(blocks: Array, at: int, block: Block) -> None:
    blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3] = block


@numba.njit(inline="always")
def _times(a: Block, b: Block) -> Block:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@_kernel
def balance(
    pointers: Array,
    columns: Array,
    admittance: Array,
    vm: Array,
    va: Array,
    injection: Array,
    free: Array,
    voltage: Array,
    power: Array,
    residual: Array,
) -> float:
    """Fill `voltage`, `power` and `residual`; return the largest residual."""
    for bus in range(len(vm)):
        voltage[bus] = complex(vm[bus] * np.cos(va[bus]), vm[bus] * np.sin(va[bus]))
    worst = total = 0.0
    for bus in range(len(vm)):
        current = 0j
        for entry in range(pointers[bus], pointers[bus + 1]):
            current += admittance[entry] * voltage[columns[entry]]
        power[bus] = voltage[bus] * current.conjugate()
        error = power[bus] - injection[bus]
        active, reactive = error.real * free[bus, 0], error.imag * free[bus, 1]
        residual[bus, 0], residual[bus, 1] = active, reactive
        worst = max(worst, max(abs(active), abs(reactive)))
        total += active + reactive
    # `max` may pass over a NaN; a sum does not.
    return worst if np.isfinite(total) else np.inf


@_kernel
def jacobian(
    pointers: Array,
    columns: Array,
    admittance: Array,
    vm: Array,
    voltage: Array,
    power: Array,
    free: Array,
    blocks: Array,
) -> None:
    """Fill `blocks` with P and Q by angle and voltage, and the identity where those are held."""
    for bus in range(len(vm)):
        has_p, has_q = 1.0 * free[bus, 0], 1.0 * free[bus, 1]
        own = pointers[bus]
        for entry in range(pointers[bus], pointers[bus + 1]):
            other = columns[entry]
            flow = voltage[bus] * (admittance[entry] * voltage[other]).conjugate()
            by_va, by_vm = 1.0 * free[other, 0], free[other, 1] / vm[other]
            p_row, q_row = has_p * flow, has_q * flow
            block = p_row.imag * by_va, p_row.real * by_vm, -q_row.real * by_va, q_row.imag * by_vm
            _put(blocks, entry, block)
            own = entry if other == bus else own
        blocks[own, 0] += 1 - has_p - has_p * power[bus].imag
        blocks[own, 1] += has_p * has_q * power[bus].real / vm[bus]
        blocks[own, 2] += has_p * has_q * power[bus].real
        blocks[own, 3] += 1 - has_q + has_q * power[bus].imag / vm[bus]


@_kernel
def advance(vm: Array, va: Array, step: Array, free: Array) -> None:
    for bus in range(len(vm)):
        va[bus] -= step[bus, 0] * free[bus, 0]
        vm[bus] -= step[bus, 1] * free[bus, 1]
        if vm[bus] < 0:
            vm[bus], va[bus] = -vm[bus], va[bus] + np.pi


@_kernel
def eliminate(pointers: Array, columns: Array, kept: Array) -> tuple[Array, int, Array, Array]:
    """Order the buses by minimum degree, leaving the `kept` ones, which may grow, for the end.

    Returns the order, the number eliminated, and each bus's neighbours at its turn: pointers by
    place in the order, and bus rows.
    """
    count = len(kept)
    start, degree, room = np.empty(count, np.int64), np.zeros(count, np.int64), np.empty(count, np.int64)
    pool = np.empty(4 * len(columns) + 8 * count, np.uint32)
    used = 0
    # Buses wait in a stack for each degree; an entry whose degree has changed since is skipped.
    top = np.full(count + 1, -1, np.int64)
    waiting = np.empty((4 * count + 16, 2), np.int64)
    for bus in range(count):
        start[bus] = used
        for entry in range(pointers[bus], pointers[bus + 1]):
            if columns[entry] != bus:
                pool[used + degree[bus]] = columns[entry]
                degree[bus] += 1
        room[bus] = degree[bus] + 3
        used += room[bus]
        waiting[bus, 0], waiting[bus, 1] = bus, top[degree[bus]]
        top[degree[bus]] = bus
    queued, least, done = count, 0, 0
    order, gone = np.empty(count, np.uint32), np.zeros(count, np.bool_)
    mark, stamp = np.zeros(count, np.int64), 0
    while least <= count:
        if top[least] < 0:
            least += 1
            continue
        pivot, top[least] = waiting[top[least], 0], waiting[top[least], 1]
        if gone[pivot] or kept[pivot] or degree[pivot] != least:
            continue
        first, size = start[pivot], degree[pivot]
        if size > _MOST_KEPT_NEIGHBOURS:
            kept_neighbours = 0
            for at in range(first, first + size):
                kept_neighbours += kept[pool[at]]
            if kept_neighbours > _MOST_KEPT_NEIGHBOURS:
                kept[pivot] = True
                continue
        order[done], gone[pivot] = pivot, True
        done += 1
        if queued + size > len(waiting):
            waiting = np.concatenate((waiting, waiting))
        for at in range(first, first + size):
            bus = pool[at]
            before = degree[bus]
            if before + size > room[bus]:
                room[bus] = 2 * (before + size)
                if used + room[bus] > len(pool):
                    pool = np.concatenate((pool, pool))
                for offset in range(before):
                    pool[used + offset] = pool[start[bus] + offset]
                start[bus] = used
                used += room[bus]
            stamp += 1
            mark[bus], end = stamp, start[bus]
            for entry in range(start[bus], start[bus] + before):
                other = pool[entry]
                pool[end], mark[other] = other, stamp
                end += other != pivot
            for entry in range(first, first + size):
                pool[end] = pool[entry]
                end += mark[pool[entry]] != stamp
            after = degree[bus] = end - start[bus]
            if after != before:
                waiting[queued, 0], waiting[queued, 1] = bus, top[after]
                top[after], least = queued, min(least, after)
                queued += 1
    eliminated = done
    for bus in range(count):
        if not gone[bus]:
            order[done] = bus
            done += 1
    ends, neighbours = np.zeros(count + 1, np.uint32), np.empty(degree.sum(), np.uint32)
    for place in range(count):
        bus = order[place]
        ends[place + 1] = ends[place] + degree[bus]
        for offset in range(degree[bus]):
            neighbours[ends[place] + offset] = pool[start[bus] + offset]
    return order, eliminated, ends, neighbours


@_kernel
def transpose(order: Array, eliminated: int, ends: Array, neighbours: Array) -> tuple[Array, ...]:
    """Each entry's own bus; and by bus, the entries that name it, with their places in the order."""
    owner, pointers = np.empty(len(neighbours), np.uint32), np.zeros(len(order) + 2, np.uint32)
    for place in range(len(order)):
        for entry in range(ends[place], ends[place + 1]):
            owner[entry] = order[place]
            pointers[neighbours[entry] + 2] += place < eliminated
    for bus in range(len(order)):
        pointers[bus + 2] += pointers[bus + 1]
    naming = np.empty((ends[eliminated], 2), np.uint32)
    for place in range(eliminated):
        for entry in range(ends[place], ends[place + 1]):
            slot = pointers[neighbours[entry] + 1]
            naming[slot, 0], naming[slot, 1] = entry, place
            pointers[neighbours[entry] + 1] += 1
    return owner, pointers, naming


@_kernel
def factor(
    pointers: Array,
    columns: Array,
    blocks: Array,
    order: Array,
    eliminated: int,
    ends: Array,
    neighbours: Array,
    naming_pointers: Array,
    naming: Array,
    lower: Array,
    pivots: Array,
    upper: Array,
    work: Array,
) -> float:
    """Block LU without pivoting, row by row; return the largest multiplier.

    For the eliminated buses `pivots` holds the inverse pivot and `upper` is scaled by it. For the
    kept buses the two hold what remains of the matrix. `work` is zero before and after.
    """
    zero = (0.0, 0.0, 0.0, 0.0)
    largest = total = 0.0
    for place in range(len(order)):
        bus = order[place]
        for entry in range(pointers[bus], pointers[bus + 1]):
            _put(work, columns[entry], _get(blocks, entry))
        for slot in range(naming_pointers[bus], naming_pointers[bus + 1]):
            earlier = naming[slot, 1]
            left = _get(work, order[earlier])
            _put(work, order[earlier], zero)
            _put(lower, naming[slot, 0], _times(left, _get(pivots, order[earlier])))
            for entry in range(ends[earlier], ends[earlier + 1]):
                other, right = neighbours[entry], _get(upper, entry)
                old = _get(work, other)
                new = (
                    old[0] - left[0] * right[0] - left[1] * right[2],
                    old[1] - left[0] * right[1] - left[1] * right[3],
                    old[2] - left[2] * right[0] - left[3] * right[2],
                    old[3] - left[2] * right[1] - left[3] * right[3],
                )
                _put(work, other, new)
        a, b, c, d = _get(work, bus)
        _put(work, bus, zero)
        if place >= eliminated:
            _put(pivots, bus, (a, b, c, d))
            for entry in range(ends[place], ends[place + 1]):
                _put(upper, entry, _get(work, neighbours[entry]))
                _put(work, neighbours[entry], zero)
            continue
        scale = 1 / (a * d - b * c)
        inverse = d * scale, -b * scale, -c * scale, a * scale
        _put(pivots, bus, inverse)
        total += scale
        for entry in range(ends[place], ends[place + 1]):
            right = _times(inverse, _get(work, neighbours[entry]))
            _put(upper, entry, right)
            _put(work, neighbours[entry], zero)
            largest = max(largest, abs(right[0]) + abs(right[1]) + abs(right[2]) + abs(right[3]))
    return largest if np.isfinite(total) else np.inf


@_kernel
def forward(owner: Array, neighbours: Array, lower: Array, pivots: Array, right: Array, step: Array, kept: Array) -> None:
    """Apply the lower factor and the pivots to `right`; kept buses get their reduced residual."""
    for bus in range(len(step)):
        step[bus, 0], step[bus, 1] = right[bus, 0], right[bus, 1]
    # One flat loop: rows are too short for a loop of their own to be predicted.
    for entry in range(len(lower)):
        x, y, to = step[owner[entry], 0], step[owner[entry], 1], neighbours[entry]
        a, b, c, d = _get(lower, entry)
        step[to, 0], step[to, 1] = step[to, 0] - a * x - b * y, step[to, 1] - c * x - d * y
    for bus in range(len(step)):
        if not kept[bus]:
            x, y = step[bus, 0], step[bus, 1]
            a, b, c, d = _get(pivots, bus)
            step[bus, 0], step[bus, 1] = a * x + b * y, c * x + d * y


@_kernel
def backward(owner: Array, neighbours: Array, upper: Array, entries: int, step: Array) -> None:
    for back in range(entries):
        entry = np.uint64(entries - 1 - back)
        x, y, to = step[neighbours[entry], 0], step[neighbours[entry], 1], owner[entry]
        a, b, c, d = _get(upper, entry)
        step[to, 0], step[to, 1] = step[to, 0] - a * x - b * y, step[to, 1] - c * x - d * y
