"""What a caller asks of a split's parts, whatever the matrix holds: their sizes, and where columns may go."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import ArrayLibrary, Float64s, Int64s
from ..backends.arrays import first_true, raise_to, ranked, totals_by
from ..backends.memory import library_of, move
from ..engine.allowed import Allowed
from ..engine.constraints import ApartSets, Constraints, Homes, Sizes
from ..errors import InputError
from ..options import check_number
from .allowed import allowed_of_items
from .limits import LimitedRows, WantedLimits
from .named import NamedMatrix
from .sizes import (
    are_counts,
    exchanged_sizes,
    shares_and_sizes,
    sizes_of_amounts,
    sizes_of_groups,
    sizes_that_fit,
)
from .vectors import checked_vector, numbered


class Request(NamedTuple):
    """The arguments of `split` that say what is wanted."""

    parts: Any
    groups: Any = None
    fixed: Any = None
    exact_sizes: bool = True
    start: Any = None
    max_moves: int | None = None
    apart: Any = None  # NamedSets, once checked
    unbiased: bool = False
    column_sizes: Any = None
    wants_close_sizes: bool = False  # within a percent of each share of `column_sizes`, if that can be found
    limits: WantedLimits | None = None
    allowed: Any = None  # WantedParts, once its names are known
    part_names: list[Any] | None = None  # for messages

    def with_vertex_weights_of(self, matrix: Any) -> "Request":
        """Return the request with any vertex weights as its column sizes, unless it has other sizes."""
        weights = matrix.column_sizes if isinstance(matrix, NamedMatrix) else None
        if weights is None or self.column_sizes is not None or not self.exact_sizes:
            return self
        if are_counts(self.parts, len(weights)):
            return self
        return self._replace(column_sizes=weights, wants_close_sizes=True)

    @property
    def part_count(self) -> int:
        """The number of parts, before `parts` is checked."""
        return int(self.parts if isinstance(self.parts, Integral) else np.size(self.parts))

    @property
    def has_only_sizes(self) -> bool:
        """Whether the request asks for exact counts and nothing else."""
        rules = self.groups, self.fixed, self.start, self.max_moves, self.apart, self.column_sizes
        has_no_rule = all(rule is None for rule in (*rules, self.limits, self.allowed))
        return has_no_rule and self.exact_sizes and not self.unbiased


@dataclass(frozen=True, kw_only=True)
class SplitRules:
    """A checked request, in terms of *items*: the columns, or else the groups.

    Parts are numbered by falling share, so that part t is the caller's `order[t]`.
    """

    order: Int64s
    shares: Float64s
    counts: Int64s | None  # of the columns in each part, if they are to be exact
    may_exchange_counts: bool  # among parts with equal shares, since the rules tell those parts apart
    group: Int64s | None  # of each column
    sizes: Sizes | None  # if the items differ in weight, as groups do
    column_sizes: Float64s | None  # as the caller gave them
    wants_close_sizes: bool
    is_rounded: bool  # the items' entries or weights were rounded, so a search of them proves nothing
    fixed: Int64s  # each item's part, or -1
    homes: Homes | None
    max_moves: int | None
    apart: ApartSets | None  # on the host
    allowed: Allowed | None  # on the host
    limits: LimitedRows | None
    is_unbiased: bool

    @cached_property
    def rank(self) -> Int64s:
        """The number that each of the caller's parts has here. It is the inverse of `order`."""
        return np.argsort(self.order)

    @property
    def certain_counts(self) -> Int64s | None:
        """The counts that every answer has, in some order. Whole groups may miss theirs."""
        return self.counts if self.group is None else None

    @property
    def parts_are_alike(self) -> bool:
        """Whether an answer stays an answer if its parts are numbered in any other way."""
        return bool(self.shares[0] == self.shares[-1]) and not _tell_parts_apart(
            self.fixed, self.homes, self.allowed, self.limits
        )

    @property
    def is_searched_as_stated(self) -> bool:
        """Whether what a search proves holds for the caller. A draw, and close sizes, narrow the search."""
        return not (self.is_rounded or self.is_unbiased or self.wants_close_sizes)

    def labels_of_items(self, labels: Int64s) -> Int64s:
        """Return each item's part, given each column's."""
        if self.group is None:
            return labels
        of_items = self.fixed.copy()
        of_items[self.group] = labels
        return of_items

    def moves_left(self, of_items: Int64s) -> int:
        """Return how many more columns could leave their start, under these labels.

        It is 0 without a limit.
        """
        return Constraints(homes=self.homes, max_moves=self.max_moves).moves_left(of_items)

    def keeps_places(self, labels: Int64s) -> bool:
        """Return whether these labels of the columns keep the fixed and allowed parts, and `max_moves`."""
        of_items = self.labels_of_items(labels)
        if self.allowed is not None and not self.allowed.permits(move(of_items, np)).all():
            return False
        return self.moves_left(of_items) >= 0 and bool(((self.fixed < 0) | (self.fixed == of_items)).all())

    def held_by(self, labels: Int64s) -> Int64s:
        """Return the number of items in each part, on the host. A negative label is no part."""
        return _held(labels, len(self.shares))


def rules_of(
    request: Request, columns: int, xp: ArrayLibrary, *, has_entries: bool, limits: LimitedRows | None = None
) -> SplitRules:
    """Check a request against the matrix's number of columns, and return its rules with these limits."""
    _check_combination(request)
    shares, counts = shares_and_sizes(request.parts, columns)
    parts, has_counts = len(shares), request.exact_sizes and request.column_sizes is None
    fixed = checked_parts(xp, request.fixed, "fixed", columns, parts)
    if has_counts and request.fixed is not None:
        counts = sizes_that_fit(counts, shares, _held(fixed, parts))

    group, items = None, columns
    if request.groups is not None:
        group, items = numbered(xp, request.groups, "groups", columns, missing_is_alone=True)
        if items < parts:
            raise InputError(f"cannot split {items} groups into {parts} parts")
        fixed = fixed_groups(fixed, group, items)

    order, allowed = np.argsort(-shares, kind="stable"), None
    if request.allowed is not None:
        of_columns, group_on_host = (
            request.allowed.checked(columns, parts),
            None if group is None else move(group, np),
        )
        allowed, fixed = allowed_of_items(request.allowed, of_columns, group_on_host, move(fixed, np))
        allowed, fixed = allowed and allowed.of_parts(order), xp.asarray(fixed)
        if has_counts and group is None:
            counts = _counts_for_sole_parts(counts, shares, _held(fixed, parts))
    renumbered = xp.asarray(np.concatenate([order.argsort(), [-1]]))
    shares, counts, fixed = shares[order], counts[order], renumbered[fixed]

    homes, max_moves = None, None
    if request.start is not None:
        start = renumbered[checked_parts(xp, request.start, "start", columns, parts)]
        homes, placed = _homes(start, group, items, parts), int((start >= 0).sum())
        counts = _counts_near_start(counts, shares, start, fixed if group is None else fixed[group])
        if request.max_moves is not None and request.max_moves < placed:
            strays = placed - int(homes.residents.sum())  # which must join the rest of their group
            max_moves = int(request.max_moves) - strays

    sizes, column_sizes, is_exact = None, None, True
    if request.column_sizes is not None:
        column_sizes = checked_column_sizes(request.column_sizes, columns, xp)
        sizes, is_exact = sizes_of_amounts(column_sizes, shares, group, items)
    elif group is not None and has_counts:
        sizes = sizes_of_groups(totals_by(group, 1, items), counts, has_play=has_entries)

    apart = None
    if request.apart is not None and len(request.apart.column):
        request.apart.check_columns(columns)
        item = np.arange(columns) if group is None else move(group, np)
        apart = request.apart.of_items(item, move(fixed, np), order)

    has_certain_counts = has_counts and group is None
    tells_parts_apart = apart is not None or _tell_parts_apart(fixed, homes, allowed, limits)
    rules = SplitRules(
        order=order,
        shares=shares,
        counts=counts if has_counts else None,
        may_exchange_counts=has_certain_counts and tells_parts_apart and _has_spare_places(counts, shares),
        group=group,
        sizes=sizes,
        column_sizes=column_sizes,
        wants_close_sizes=request.wants_close_sizes,
        is_rounded=group is not None or not is_exact,
        fixed=fixed,
        homes=homes,
        max_moves=max_moves,
        apart=apart,
        allowed=allowed,
        limits=limits and limits.for_parts(order),
        is_unbiased=request.unbiased,
    )
    if request.unbiased and (allowed is not None or (limits is not None and not rules.parts_are_alike)):
        raise InputError(
            "unbiased goes with limits only if the parts are alike in their shares and limits, "
            "and no column is "
            "fixed or has allowed parts; otherwise keeping those changes the columns' chances"
        )
    if request.unbiased and apart is not None and not rules.parts_are_alike:
        raise InputError(
            "unbiased goes with apart only for equal shares and no fixed columns; "
            "otherwise keeping a set apart changes its members' chances"
        )
    return rules


def _tell_parts_apart(
    fixed: Int64s, homes: Homes | None, allowed: Allowed | None, limits: LimitedRows | None
) -> bool:
    """Return whether any of these rules treats one part otherwise than another."""
    has_own_limits = limits is not None and limits.differ_by_part
    return homes is not None or allowed is not None or has_own_limits or bool((fixed >= 0).any())


def _counts_for_sole_parts(counts: Int64s, shares: Float64s, held: Int64s) -> Int64s:
    """Return counts that have space for the columns which are fixed, or allowed in just one part."""
    try:
        return sizes_that_fit(counts, shares, held)
    except InputError as error:
        raise InputError(f"{error}; a column that is allowed in just one part counts as fixed") from None


def checked_column_sizes(given: Any, columns: int, xp: ArrayLibrary) -> Float64s:
    """Return a size for each column. None may be negative, and one at least must be positive."""
    sizes = checked_vector(given, "column_sizes", columns, "columns", xp, least=0)
    if not sizes.any():
        raise InputError("column_sizes is 0 for every column, so there is nothing to share out")
    return sizes


def _check_combination(request: Request) -> None:
    if request.max_moves is not None:
        check_number("max_moves", request.max_moves, 0, math.inf, whole=True)
        if request.start is None:
            raise InputError(
                "max_moves counts the columns that leave their place in start, so it needs a start"
            )
    if request.column_sizes is not None and not request.exact_sizes:
        raise InputError("column_sizes says how large each part must be, so it does not go with free sizes")
    if request.unbiased and request.start is not None:
        raise InputError("unbiased does not go with start, since a fair draw cannot favour an earlier answer")


def checked_parts(xp: ArrayLibrary, given: Any, name: str, columns: int, parts: int) -> Int64s:
    """Return each column's part as the argument `name` gives it, or -1 if it has none."""
    if given is None:
        return xp.full(columns, -1, np.int64)
    labels = checked_vector(given, name, columns, "columns", xp)
    if (bad := (labels != xp.floor(labels)) | (labels >= parts)).any():
        raise InputError(
            f"{name}[{first_true(bad)}] is {float(labels[first_true(bad)]):g}; it must be a part from 0 to "
            f"{parts - 1}, or negative for a {'free' if name == 'fixed' else 'new'} column"
        )
    return xp.maximum(labels, -1.0).astype(np.int64)


def fixed_groups(fixed: Int64s, group: Int64s, count: int) -> Int64s:
    """Return each group's fixed part, or -1. A group goes where any of its columns is fixed."""
    part = totals_by(group[:0], 0, count)
    raise_to(part, group, fixed + 1)
    if (clashes := (fixed >= 0) & (fixed + 1 != part[group])).any():
        one = first_true(clashes)
        other = first_true((group == group[one]) & (fixed + 1 == part[group[one]]))
        raise InputError(f"columns {one} and {other} are in one group, but are fixed to different parts")
    return part - 1


def _held(labels: Int64s, parts: int) -> Int64s:
    return move(totals_by(labels + 1, 1, parts + 1), np)[1:]


def _homes(start: Int64s, group: Int64s | None, items: int, parts: int) -> Homes:
    """Return the part in which the start has most of each item's columns, and how many those are."""
    if group is None:
        return Homes(start, (start >= 0).astype(np.int64))
    xp = library_of(start)
    placed = xp.flatnonzero(start >= 0)
    cell, cell_of = ranked(group[placed] * parts + start[placed], below=items * parts)
    best = xp.zeros(items, np.int64)
    raise_to(best, cell // parts, totals_by(cell_of, 1, len(cell)) * parts + cell % parts)
    return Homes(xp.where(best > 0, best % parts, -1), best // parts)


def _counts_near_start(sizes: Int64s, shares: Float64s, start: Int64s, fixed: Int64s) -> Int64s:
    """Return the counts with the spare places given to the equal parts that start with most columns."""
    labels = library_of(start).where(fixed >= 0, fixed, start)
    held, held_fast = _held(labels, len(sizes)), _held(fixed, len(sizes))
    least_size = dict(zip(shares[np.argsort(-sizes)].tolist(), np.sort(sizes)[::-1].tolist(), strict=True))
    needs_spare = held_fast > np.array([least_size[share] for share in shares.tolist()])
    return exchanged_sizes(sizes, shares, held + needs_spare * len(labels))


def _has_spare_places(sizes: Int64s, shares: Float64s) -> bool:
    """Return whether two parts with equal shares differ in size. The shares must be sorted."""
    return bool(((shares[1:] == shares[:-1]) & (sizes[1:] != sizes[:-1])).any())
