"""What a split must achieve: its sizes and its bound."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import (
    Float64s,
    Int64s,
)
from ..backends.arrays import owners, totals_by
from ..engine.job import spread_for
from ..engine.parts import bisections
from ..errors import InputError
from .checked import Matrix
from .matrices import from_triples
from .sizes import apportion, shares_and_sizes
from .vectors import numbered


class Plan(NamedTuple):
    """The engine splits `items`: the columns, or else the groups' sums above a last row of their sizes.

    It numbers the parts by falling share; its part t is the caller's `order[t]`.
    """

    items: Matrix
    group: Int64s | None  # of each column
    members: Int64s | None  # of each group
    order: Int64s
    shares: Float64s
    sizes: Int64s
    counts: Int64s  # of items
    allowed: list[Float64s]  # each row's error at each level of bisection, in its unit
    bound: Float64s


def plan_split(matrix: Matrix, parts: Any, groups: Any) -> Plan:
    xp, (m, n), rows = matrix.backend.xp, matrix.rows.shape, matrix.rows
    shares, sizes = shares_and_sizes(parts, n)
    order = np.argsort(-shares, kind="stable")
    shares, sizes = shares[order], sizes[order]
    items, group, members, counts = matrix, None, None, sizes
    if groups is not None:
        group, count = numbered(xp, groups, "groups", n)
        if count < len(shares):
            raise InputError(f"cannot split {count} groups into {len(shares)} parts")
        members, counts = totals_by(group, 1, count), apportion(shares, count)
        above = owners(rows.start), group[rows.column], rows.entry
        below = xp.full(count, m), xp.arange(count), members.astype(np.float64)
        triples = (xp.concatenate(pair) for pair in zip(above, below, strict=True))
        items = Matrix(from_triples((m + 1, count), *triples), matrix.backend)
    return Plan(items, group, members, order, shares, sizes, counts, *_bounds(items, shares, counts))


def _bounds(items: Matrix, shares: Float64s, counts: Int64s) -> tuple[list[Float64s], Float64s]:
    """docs/splitting.md derives these."""
    xp, (m, n) = items.backend.xp, items.rows.shape
    spread, allowed = spread_for(m * len(counts)), []
    inherited = bound = xp.zeros(m)
    for whole, first in bisections(counts.tolist()):
        is_cut = first < whole
        whole, first = whole[is_cut], first[is_cut]
        mass = items.length * (int(whole.max()) / n) + inherited
        norm = xp.where(items.is_mixed, items.norm, xp.minimum(items.norm, xp.sqrt(items.largest * mass)))
        allowed.append(1.5 * spread * norm)
        kept = float((np.maximum(first, whole - first) / whole).max())
        bound, inherited = inherited, kept * inherited + items.pair_factor * allowed[-1]
    if len(counts) & (len(counts) - 1):  # some parts were finished a level early
        inherited = xp.maximum(bound, inherited)
    return allowed, inherited + abs(items.total) * (float(abs(counts / n - shares).max()) + 2**-50)
