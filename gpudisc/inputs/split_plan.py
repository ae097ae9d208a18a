"""What a split must achieve: its sizes and its bound."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Array, ArrayLibrary, Float64s, Int64s
from ..backends.arrays import entries_of, first_true, raise_to, segment_ids, totals_by
from ..backends.memory import move
from ..engine.initial.bisection import bisections
from ..engine.job import lambda_for
from ..errors import InputError
from .checked import Matrix
from .deviations import part_sums
from .sizes import apportion, shares_and_sizes
from .triples import from_triples
from .vectors import checked_vector, numbered


class Request(NamedTuple):
    """The arguments of `split` that say what is wanted."""

    parts: Any
    groups: Any = None
    fixed: Any = None
    exact_sizes: bool = True


class SplitPlan(NamedTuple):
    """The engine splits `items`: the columns, or else the groups' sums, perhaps above a row of their sizes.

    It numbers the parts by falling share; its part t is the caller's `order[t]`.
    """

    request: Request
    items: Matrix
    group: Int64s | None  # of each column
    members: Int64s | None  # of each group, if there is a row of sizes
    fixed: Int64s  # each item's part, or -1
    order: Int64s
    shares: Float64s
    sizes: Int64s | None  # if they are to be exact
    may_exchange_sizes: bool  # among parts with equal shares, since fixed columns tell those apart
    counts: Int64s  # of the free items that each part starts with
    allowed: list[Float64s]  # each row's error at each level of bisection, in its unit
    bound: Float64s

    @property
    def certain_sizes(self) -> Int64s | None:
        """Those that every answer has, in some order. Whole groups may miss them."""
        return self.sizes if self.group is None else None


def plan_split(matrix: Matrix, request: Request) -> SplitPlan:
    xp, n = matrix.backend.xp, matrix.rows.shape[1]
    shares, sizes = shares_and_sizes(request.parts, n)
    fixed = checked_fixed(xp, request.fixed, n, len(shares))
    placed = move(totals_by(fixed + 1, 1, len(shares) + 1), np)[1:]
    if request.exact_sizes:
        sizes = sizes_that_fit(sizes, shares, placed)
    order = np.argsort(-shares, kind="stable")
    shares, sizes, placed = shares[order], sizes[order], placed[order]
    fixed = xp.asarray(np.r_[np.argsort(order), -1])[fixed]

    items, group, members = matrix, None, None
    if request.groups is not None:
        group, count = numbered(xp, request.groups, "groups", n)
        if count < len(shares):
            raise InputError(f"cannot split {count} groups into {len(shares)} parts")
        members = totals_by(group, 1, count) if request.exact_sizes else None
        items, fixed = _summed(matrix, group, count, members), fixed_groups(fixed, group, count)
        placed = move(totals_by(fixed + 1, 1, len(shares) + 1), np)[1:]
    is_counted = request.exact_sizes and group is None
    counts = sizes - placed if is_counted else _starting_counts(shares, placed, len(fixed))
    may_exchange_sizes = is_counted and bool(placed.any()) and _has_spare_places(sizes, shares)
    allowed, bound = _bounds(items, shares, counts, fixed, may_recount=may_exchange_sizes or not is_counted)
    return SplitPlan(
        request=request,
        items=items,
        group=group,
        members=members,
        fixed=fixed,
        order=order,
        shares=shares,
        sizes=sizes if request.exact_sizes else None,
        may_exchange_sizes=may_exchange_sizes,
        counts=counts,
        allowed=allowed,
        bound=bound,
    )


def checked_fixed(xp: ArrayLibrary, given: Any, columns: int, parts: int) -> Int64s:
    """Each column's part, or -1 if it is free."""
    if given is None:
        return xp.full(columns, -1, np.int64)
    fixed = checked_vector(given, "fixed", columns, "columns", xp)
    if (bad := (fixed != xp.floor(fixed)) | (fixed >= parts)).any():
        raise InputError(
            f"fixed[{first_true(bad)}] is {float(fixed[first_true(bad)]):g}; "
            f"it must be a part from 0 to {parts - 1}, or negative for a free column"
        )
    return xp.maximum(fixed, -1.0).astype(np.int64)


def exchanged_sizes(sizes: Int64s, shares: Float64s, held: Int64s) -> Int64s:
    """Where equal shares gave sizes that differ by one, the parts that hold most columns get the larger."""
    exchanged = sizes.copy()
    exchanged[np.lexsort((-held, shares))] = sizes[np.lexsort((-sizes, shares))]
    return exchanged


def _has_spare_places(sizes: Int64s, shares: Float64s) -> bool:
    """Whether two parts with equal shares differ in size. Shares are sorted."""
    return bool(((shares[1:] == shares[:-1]) & (sizes[1:] != sizes[:-1])).any())


def sizes_that_fit(sizes: Int64s, shares: Float64s, placed: Int64s) -> Int64s:
    """The sizes as they are if the fixed columns fit them, and otherwise exchanged so that they do."""
    fitted = exchanged_sizes(sizes, shares, placed)
    for candidate in sizes, fitted:
        if (placed <= candidate).all():
            return candidate
    part = first_true(placed > fitted)
    raise InputError(
        f"{placed[part]} columns are fixed to part {part}, which holds only {fitted[part]}; "
        "free some, or give other sizes, or leave the sizes free"
    )


def fixed_groups(fixed: Int64s, group: Int64s, count: int) -> Int64s:
    """A group goes where any of its columns is fixed."""
    part = totals_by(group[:0], 0, count)
    raise_to(part, group, fixed + 1)
    if (clashes := (fixed >= 0) & (fixed + 1 != part[group])).any():
        one = first_true(clashes)
        other = first_true((group == group[one]) & (fixed + 1 == part[group[one]]))
        raise InputError(f"columns {one} and {other} are in one group, but are fixed to different parts")
    return part - 1


def _summed(matrix: Matrix, group: Int64s, count: int, members: Int64s | None) -> Matrix:
    xp, m, rows = matrix.backend.xp, matrix.rows.shape[0], matrix.rows
    triples: list[Array] = [segment_ids(rows.start, rows.entries), group[rows.column], entries_of(rows)]
    if members is not None:
        below = xp.full(count, m), xp.arange(count), members.astype(np.float64)
        triples, m = [xp.concatenate(pair) for pair in zip(triples, below, strict=True)], m + 1
    return Matrix(from_triples((m, count), *triples), matrix.backend)


def _starting_counts(shares: Float64s, placed: Int64s, items: int) -> Int64s:
    """The free items go to the parts that have less than their share of all items."""
    lacking, free = np.maximum(apportion(shares, items) - placed, 0), items - int(placed.sum())
    is_lacking, counts = lacking > 0, np.zeros(len(shares), np.int64)
    if free < is_lacking.sum():  # empty parts come first
        counts[np.lexsort((-lacking, placed > 0))[:free]] = 1
    elif free:
        counts[is_lacking] = apportion(lacking[is_lacking] / lacking.sum(), free)
    return counts


def _bounds(
    items: Matrix, shares: Float64s, counts: Int64s, fixed: Int64s, *, may_recount: bool
) -> tuple[list[Float64s], Float64s]:
    """docs/splitting.md derives these. If the search `may_recount`, parts need not keep these counts."""
    xp, m, free = items.backend.xp, items.rows.shape[0], int(counts.sum())
    filled = counts[counts > 0].tolist()
    lambda_, allowed = lambda_for(m * len(counts)), []
    inherited = bound = xp.zeros(m)
    for whole, first in bisections(filled):
        is_cut = first < whole
        whole, first = whole[is_cut], first[is_cut]
        mass = items.l1_norm * (int(whole.max()) / free) + inherited
        norm = xp.where(items.is_mixed, items.norm, xp.minimum(items.norm, xp.sqrt(items.largest * mass)))
        allowed.append(1.5 * lambda_ * norm)
        kept = float((np.maximum(first, whole - first) / whole).max())
        bound, inherited = inherited, kept * inherited + items.pair_factor * allowed[-1]
    if len(filled) & (len(filled) - 1):  # some parts were finished a level early
        inherited = xp.maximum(bound, inherited)
    if len(filled) == 1 and len(counts) > 1 and may_recount:
        # Nothing is bisected, so the start's errors would be the bound, and rule out other answers.
        inherited = items.pair_factor * 1.5 * lambda_ * items.norm
    return allowed, inherited + _unavoidable(items, shares, counts, fixed)


def _unavoidable(items: Matrix, shares: Float64s, counts: Int64s, fixed: Int64s) -> Float64s:
    """Each row's largest deviation if every free item could be shared out exactly by the counts."""
    xp, free = items.backend.xp, int(counts.sum())
    if free == len(fixed):
        return abs(items.total) * (float(abs(counts / free - shares).max()) + 2**-50)
    free_total = items.sums((fixed < 0).astype(np.int8))
    held = part_sums(items, xp.where(fixed < 0, len(shares), fixed), len(shares) + 1)
    # Parts with the same share and count differ only in the cells where they hold fixed columns.
    kinds, kind_of_part = np.unique(np.c_[shares, counts], axis=0, return_inverse=True)
    kind_of_cell = xp.asarray(np.r_[kind_of_part.ravel(), -1])[held.part]
    largest = xp.zeros(len(free_total))
    for kind, parts in enumerate(np.bincount(kind_of_part.ravel()).tolist()):
        share, count = kinds[kind].tolist()
        without_fixed = free_total * (count / max(free, 1)) - share * items.total
        cell = xp.flatnonzero(kind_of_cell == kind)
        row = held.row[cell]
        has_bare_part = totals_by(row, 1, len(largest)) < parts
        largest = xp.maximum(largest, abs(without_fixed) * has_bare_part)
        raise_to(largest, row, abs(held.sum[cell] + without_fixed[row]))
    return largest + items.l1_norm * 2**-48
