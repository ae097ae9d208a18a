"""What a split's parts must be like, whatever the matrix holds: their sizes, and where columns may go."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import ArrayLibrary, Float64s, Int64s
from ..backends.arrays import first_true, raise_to, ranked, totals_by
from ..backends.memory import library_of, move
from ..engine.rules import ApartSets, MoveLimit
from ..errors import InputError
from ..options import check_number
from .sizes import exchanged_sizes, shares_and_sizes, sizes_that_fit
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

    @property
    def has_only_sizes(self) -> bool:
        rules = self.groups, self.fixed, self.start, self.max_moves, self.apart
        return all(rule is None for rule in rules) and self.exact_sizes and not self.unbiased


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """The engine splits *items*: the columns, or else the groups.

    It numbers the parts by falling share; its part t is the caller's `order[t]`.
    """

    order: Int64s
    shares: Float64s
    sizes: Int64s | None  # if they are to be exact
    may_exchange_sizes: bool  # among parts with equal shares, since placed columns tell those apart
    group: Int64s | None  # of each column
    members: Int64s | None  # of each group, if sizes are exact
    fixed: Int64s  # each item's part, or -1
    home: Int64s | None  # the same, by the start
    move_limit: MoveLimit | None
    apart: ApartSets | None  # of items, on the host
    is_unbiased: bool

    @property
    def certain_sizes(self) -> Int64s | None:
        """Those that every answer has, in some order. Whole groups may miss them."""
        return self.sizes if self.group is None else None

    @property
    def parts_are_alike(self) -> bool:
        """Whether an answer stays one if its parts are numbered in any other way."""
        return bool(self.shares[0] == self.shares[-1] and self.home is None and not (self.fixed >= 0).any())

    def keeps_places(self, labels: Int64s) -> bool:
        """Whether these labels of the columns leave fixed ones in place, and move few enough others."""
        if self.group is not None:
            of_columns, labels = labels, self.fixed.copy()
            labels[self.group] = of_columns
        is_within_limit = self.move_limit is None or self.move_limit.left(labels) >= 0
        return is_within_limit and bool(((self.fixed < 0) | (self.fixed == labels)).all())

    def held_by(self, labels: Int64s) -> Int64s:
        """The items in each part, on the host. A negative label is no part."""
        return _held(labels, len(self.shares))


def constraints_of(request: Request, columns: int, xp: ArrayLibrary) -> Constraints:
    _check_combination(request)
    shares, sizes = shares_and_sizes(request.parts, columns)
    parts = len(shares)
    fixed = checked_parts(xp, request.fixed, "fixed", columns, parts)
    if request.exact_sizes:
        sizes = sizes_that_fit(sizes, shares, _held(fixed, parts))
    order = np.argsort(-shares, kind="stable")
    renumbered = xp.asarray(np.r_[np.argsort(order), -1])
    shares, sizes, fixed = shares[order], sizes[order], renumbered[fixed]

    group, members, items = None, None, columns
    if request.groups is not None:
        group, items = numbered(xp, request.groups, "groups", columns, missing_is_alone=True)
        if items < parts:
            raise InputError(f"cannot split {items} groups into {parts} parts")
        members = totals_by(group, 1, items) if request.exact_sizes else None
        fixed = fixed_groups(fixed, group, items)

    home, move_limit = None, None
    if request.start is not None:
        start = renumbered[checked_parts(xp, request.start, "start", columns, parts)]
        home, at_home = _homes(start, group, items, parts)
        sizes = _sizes_near_start(sizes, shares, start, fixed if group is None else fixed[group])
        if request.max_moves is not None and request.max_moves < int((start >= 0).sum()):
            strays = int((start >= 0).sum() - at_home.sum())  # which must join the rest of their group
            move_limit = MoveLimit(home, at_home, int(request.max_moves) - strays)

    apart = None
    if request.apart is not None and len(request.apart.column):
        request.apart.check_columns(columns)
        item = np.arange(columns) if group is None else move(group, np)
        apart = request.apart.of_items(item, move(fixed, np), order)

    is_counted = request.exact_sizes and group is None
    has_placed = home is not None or bool((fixed >= 0).any())
    constraints = Constraints(
        order=order,
        shares=shares,
        sizes=sizes if request.exact_sizes else None,
        may_exchange_sizes=is_counted and has_placed and _has_spare_places(sizes, shares),
        group=group,
        members=members,
        fixed=fixed,
        home=home,
        move_limit=move_limit,
        apart=apart,
        is_unbiased=request.unbiased,
    )
    if request.unbiased and apart is not None and not constraints.parts_are_alike:
        raise InputError(
            "unbiased goes with apart only for equal shares and no fixed columns; "
            "otherwise keeping a set apart changes its members' chances"
        )
    return constraints


def _check_combination(request: Request) -> None:
    if request.max_moves is not None:
        check_number("max_moves", request.max_moves, 0, math.inf, whole=True)
        if request.start is None:
            raise InputError(
                "max_moves counts the columns that leave their place in start, so it needs a start"
            )
    if request.unbiased and request.start is not None:
        raise InputError("unbiased does not go with start, since a fair draw cannot favour an earlier answer")


def checked_parts(xp: ArrayLibrary, given: Any, name: str, columns: int, parts: int) -> Int64s:
    """Each column's part, or -1 if it has none."""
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
    """A group goes where any of its columns is fixed."""
    part = totals_by(group[:0], 0, count)
    raise_to(part, group, fixed + 1)
    if (clashes := (fixed >= 0) & (fixed + 1 != part[group])).any():
        one = first_true(clashes)
        other = first_true((group == group[one]) & (fixed + 1 == part[group[one]]))
        raise InputError(f"columns {one} and {other} are in one group, but are fixed to different parts")
    return part - 1


def _held(labels: Int64s, parts: int) -> Int64s:
    return move(totals_by(labels + 1, 1, parts + 1), np)[1:]


def _homes(start: Int64s, group: Int64s | None, items: int, parts: int) -> tuple[Int64s, Int64s]:
    """The part in which the start has most of each item's columns, or -1; and how many those are."""
    if group is None:
        return start, (start >= 0).astype(np.int64)
    xp = library_of(start)
    placed = xp.flatnonzero(start >= 0)
    cell, cell_of = ranked(group[placed] * parts + start[placed], below=items * parts)
    best = xp.zeros(items, np.int64)
    raise_to(best, cell // parts, totals_by(cell_of, 1, len(cell)) * parts + cell % parts)
    return xp.where(best > 0, best % parts, -1), best // parts


def _sizes_near_start(sizes: Int64s, shares: Float64s, start: Int64s, fixed: Int64s) -> Int64s:
    """Of parts with equal shares, those that start with most columns get the spare places."""
    labels = library_of(start).where(fixed >= 0, fixed, start)
    held, held_fast = _held(labels, len(sizes)), _held(fixed, len(sizes))
    least_size = dict(zip(shares[np.argsort(-sizes)].tolist(), np.sort(sizes)[::-1].tolist(), strict=True))
    needs_spare = held_fast > np.array([least_size[share] for share in shares.tolist()])
    return exchanged_sizes(sizes, shares, held + needs_spare * len(labels))


def _has_spare_places(sizes: Int64s, shares: Float64s) -> bool:
    """Whether two parts with equal shares differ in size. Shares are sorted."""
    return bool(((shares[1:] == shares[:-1]) & (sizes[1:] != sizes[:-1])).any())
