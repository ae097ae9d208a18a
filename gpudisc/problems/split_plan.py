"""What a split must achieve: its sizes, its bound, and how it is measured."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.arrays import totals_by
from ..backends.interface import Array, Rows
from ..engine.columns import owners
from ..engine.job import spread_for
from ..engine.parts import bisections, largest_deviations
from ..errors import InputError
from .canonical import from_triples
from .matrix import Matrix
from .sizes import apportion, shares_and_sizes
from .vectors import numbered


class Plan(NamedTuple):
    """The engine splits `items`: the columns, or else the groups' sums above a last row of their sizes.

    It numbers the parts by falling share; its part t is the caller's `order[t]`.
    """

    items: Matrix
    group: Array | None  # of each column
    members: Array | None  # of each group
    order: Array
    shares: Array
    sizes: Array
    counts: Array  # of items
    allowed: list[Array]  # each row's error at each level of bisection, in its unit
    bound: Array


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
        above = owners(xp, rows.start), group[rows.column], rows.entry
        below = xp.full(count, m), xp.arange(count), members.astype(np.float64)
        triples = (xp.concatenate(pair) for pair in zip(above, below, strict=True))
        items = Matrix(from_triples((m + 1, count), *triples), matrix.backend)
    return Plan(items, group, members, order, shares, sizes, counts, *_bounds(items, shares, counts))


def _bounds(items: Matrix, shares: Array, counts: Array) -> tuple[list[Array], Array]:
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


def held_by_parts(matrix: Matrix, shares: Array, labels: Array) -> tuple[Array, Array, Array, Array]:
    """The row, part and sum of each pair that has entries, and each row's largest deviation, in its unit."""
    xp, rows, parts = matrix.backend.xp, matrix.rows, len(shares)
    key = owners(xp, rows.start).astype(np.int64) * parts + labels[rows.column]
    order = xp.argsort(key, kind="stable")
    key = key[order]
    start = xp.flatnonzero(key != xp.concatenate([key[:1] - 1, key[:-1]]))
    row, part = key[start] // parts, key[start] % parts
    start = xp.concatenate([start, xp.full(1, len(key))])
    held = matrix.add_up(Rows((len(row), rows.shape[1]), start, rows.column, rows.entry[order]), row)
    return row, part, held, largest_deviations(xp, row, part, held, xp.asarray(shares), matrix.total)
