"""Compiled sparse LU in 2 x 2 bus blocks, without pivoting, on a symmetric pattern.

Index arrays are unsigned, which spares numba's test for negative indices.
"""

from __future__ import annotations

import numpy as np

from .._case.types import Array
from .jit import get_block, get_pair, kernel, largest_size, less_product, product, put

# A bus next to more kept buses than this is kept too, or the remainder would fill in.
_MOST_KEPT_NEIGHBOURS = 24


@kernel
def eliminate(pointers: Array, columns: Array, kept: Array) -> tuple[Array, int, Array, Array]:
    """Order the buses by minimum degree, leaving the `kept` ones, which may grow, for the end.

    Returns the order, the number eliminated, and each bus's neighbours at its turn: pointers by
    place in the order, and bus rows.
    """
    count = len(kept)
    start, degree, room = (
        np.empty(count, np.int64),
        np.zeros(count, np.int64),
        np.empty(count, np.int64),
    )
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


@kernel
def transpose(order: Array, eliminated: int, ends: Array, neighbours: Array) -> tuple[Array, ...]:
    """Each entry's own bus; and by place in the order, the earlier buses that name that one.

    Each of those is a row: the bus, the range of its entries, and the entry that names.
    """
    owner, pointers = np.empty(len(neighbours), np.uint32), np.zeros(len(order) + 2, np.uint32)
    places = np.empty(len(order), np.uint32)
    for place in range(len(order)):
        places[order[place]] = place
    for place in range(len(order)):
        for entry in range(ends[place], ends[place + 1]):
            owner[entry] = order[place]
            pointers[places[neighbours[entry]] + 2] += place < eliminated
    for place in range(len(order)):
        pointers[place + 2] += pointers[place + 1]
    naming = np.empty((ends[eliminated], 4), np.uint32)
    for place in range(eliminated):
        for entry in range(ends[place], ends[place + 1]):
            named = places[neighbours[entry]] + 1
            slot = pointers[named]
            naming[slot, 0], naming[slot, 1] = order[place], ends[place]
            naming[slot, 2], naming[slot, 3] = ends[place + 1], entry
            pointers[named] += 1
    return owner, pointers, naming


@kernel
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
    """Factor row by row into lower times unit upper; return the largest multiplier.

    For the eliminated buses `pivots` holds the inverse pivot. For the kept buses `pivots` and
    `upper` hold what remains of the matrix. `work` is zero before and after.
    """
    zero = (0.0, 0.0, 0.0, 0.0)
    total = 0.0
    for place in range(len(order)):
        bus = order[place]
        for entry in range(pointers[bus], pointers[bus + 1]):
            put(work, columns[entry], get_block(blocks, entry))
        for slot in range(naming_pointers[place], naming_pointers[place + 1]):
            earlier, first, last = naming[slot, 0], naming[slot, 1], naming[slot, 2]
            left = get_block(work, earlier)
            put(work, earlier, zero)
            put(lower, naming[slot, 3], product(left, get_block(pivots, earlier)))
            for entry in range(first, last):
                other = neighbours[entry]
                put(
                    work, other, less_product(get_block(work, other), left, get_block(upper, entry))
                )
        a, b, c, d = get_block(work, bus)
        put(work, bus, zero)
        if place < eliminated:
            scale = 1 / (a * d - b * c)
            inverse = d * scale, -b * scale, -c * scale, a * scale
            put(pivots, bus, inverse)
            total += scale
        else:
            inverse = 1.0, 0.0, 0.0, 1.0
            put(pivots, bus, (a, b, c, d))
        for entry in range(ends[place], ends[place + 1]):
            put(upper, entry, product(inverse, get_block(work, neighbours[entry])))
            put(work, neighbours[entry], zero)
    return largest_size(upper[: ends[eliminated]]) if np.isfinite(total) else np.inf


@kernel
def forward(
    owner: Array,
    neighbours: Array,
    lower: Array,
    pivots: Array,
    right: Array,
    step: Array,
    kept: Array,
) -> None:
    """Apply the lower factor and the pivots to `right`; kept buses get their reduced residual."""
    for bus in range(len(step)):
        put(step, bus, get_pair(right, bus))
    # One flat loop: rows are too short for a loop of their own to be predicted.
    for entry in range(len(lower)):
        to, known = neighbours[entry], get_pair(step, owner[entry])
        put(step, to, less_product(get_pair(step, to), get_block(lower, entry), known))
    for bus in range(len(step)):
        if not kept[bus]:
            put(step, bus, product(get_block(pivots, bus), get_pair(step, bus)))


@kernel
def backward(owner: Array, neighbours: Array, upper: Array, entries: int, step: Array) -> None:
    for back in range(entries):
        entry = np.uint64(entries - 1 - back)
        to, known = owner[entry], get_pair(step, neighbours[entry])
        put(step, to, less_product(get_pair(step, to), get_block(upper, entry), known))
