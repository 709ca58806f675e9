"""Connectivity of AC and DC networks."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._case.types import Array


def components(count: int, start: Array, end: Array) -> Array:
    """Label `count` nodes, from 0, by the connected part that the given edges put them in."""
    if not len(start):
        return np.arange(count)
    # Built by hand: the checks of the usual constructors cost more than the search.
    pointers = np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(start, minlength=count), out=pointers[1:])
    narrow = np.uint16 if count <= 2**16 else np.int32  # numpy radix-sorts 16-bit keys
    targets = end[np.argsort(start.astype(narrow), kind="stable")].astype(np.int32)
    graph = sparse.csr_matrix((np.ones(len(start)), targets, pointers), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def any_in(labels: Array, count: int) -> Array:
    """Mark, among `count` groups, those that `labels` names."""
    marked = np.zeros(count, bool)
    marked[labels] = True
    return marked


def first_in_each(labels: Array, members: Array) -> Array:
    """Of the ascending `members`, the first with each label."""
    return np.sort(members[np.unique(labels[members], return_index=True)[1]])
