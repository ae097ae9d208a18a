"""Where some items stand before the first labels are found, and how many of the others each part gets.

The bound treats placed items as if they were fixed. No placement looks at the matrix, and only an unbiased
one looks at the seed, so that `verify` can work out the same bound.
"""

import random
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Bools, Int64s
from ..backends.arrays import ranks_in_runs, sorted_with_order
from ..backends.interface import Backend
from ..backends.memory import move
from ..engine.initial.apart import placed_apart
from ..engine.unbiased import pinned_count, random_key
from ..errors import InputError
from .constraints import Constraints
from .sizes import apportion, drawn_sizes


class Placement(NamedTuple):
    part: Int64s  # of each item, or -1
    counts: Int64s  # of the other items that each part starts with, on the host
    is_pinned: Bools | None = None  # the search must leave these items there, though they are not fixed


def usual_placement(constraints: Constraints, seed: int) -> Placement:
    """Of the fixed items alone."""
    if constraints.is_unbiased and not constraints.parts_are_alike:
        return Placement(constraints.fixed, _drawn_counts(constraints, seed))
    return _with_counts(constraints, constraints.fixed)


def ruled_placements(backend: Backend, constraints: Constraints, seed: int) -> list[Placement]:
    """None if the usual one will do. A second one is without the start, in case that is a poor one."""
    if constraints.is_unbiased and constraints.parts_are_alike:
        return [_with_random_pins(backend, constraints, seed)]
    home, limit = constraints.home, constraints.move_limit
    if home is None:
        wishes = [] if constraints.apart is None else [constraints.fixed]
    elif limit is None and constraints.apart is None and constraints.members is None:
        wishes = [home, constraints.fixed]
    else:  # fresh labels might break a rule that the start keeps
        wishes = [home]
    placements = [_with_counts(constraints, _granted(backend, constraints, each, key=0)) for each in wishes]
    if limit is not None and (left := limit.left(placements[0].part)) < 0:
        raise InputError(
            f"max_moves is too low by {-left:,}: the start does not keep the {_rules_of(constraints)}, "
            "and no way was found to repair that with so few moves"
        )
    return placements


def _rules_of(constraints: Constraints) -> str:
    is_given = {
        "sizes": constraints.certain_sizes is not None,
        "groups": constraints.group is not None,
        "fixed columns": bool((constraints.fixed >= 0).any()),
        "sets apart": constraints.apart is not None,
    }
    return " or ".join(name for name in is_given if is_given[name])


def _granted(backend: Backend, constraints: Constraints, wished: Int64s, *, key: int) -> Int64s:
    """The wished parts, as far as the rules allow; and a part for each item that must be kept apart."""
    xp, fixed, sizes = backend.xp, constraints.fixed, constraints.certain_sizes
    part, must_stay = xp.where(fixed >= 0, fixed, wished), fixed >= 0
    if constraints.apart is not None:
        weight = (
            np.ones(len(fixed), np.int64) if constraints.members is None else move(constraints.members, np)
        )
        found = placed_apart(
            constraints.apart,
            fixed=move(fixed, np),
            wished=move(wished, np),
            weight=weight,
            sizes=apportion(constraints.shares, len(fixed))
            if constraints.sizes is None
            else constraints.sizes,
            is_size_binding=sizes is not None,
            key=key,
        )
        part, must_stay = xp.asarray(found), must_stay | xp.asarray(constraints.apart.is_member(len(fixed)))
    if sizes is not None and (surplus := constraints.held_by(part) - sizes).max() > 0:
        may_leave = xp.flatnonzero((part >= 0) & ~must_stay)
        may_leave = may_leave[backend.shuffle_columns(len(may_leave), key)]
        own_part, order = sorted_with_order(part[may_leave], below=len(sizes))
        leaves = ranks_in_runs(own_part) < xp.asarray(surplus)[own_part]
        part[may_leave[order[xp.flatnonzero(leaves)]]] = -1
    return part


def _with_random_pins(backend: Backend, constraints: Constraints, seed: int) -> Placement:
    """A few items are dealt at random, and pinned. Otherwise every seed might find the same best answer."""
    xp, items, key = backend.xp, len(constraints.fixed), random_key(seed, "pins")
    is_pinned = backend.shuffle_columns(items, key) < pinned_count(items)
    dealt = backend.shuffle_columns(items, random_key(seed, "dealing")).astype(np.int64) % len(
        constraints.shares
    )
    part = _granted(backend, constraints, xp.where(is_pinned, dealt, -1), key=key)
    return _with_counts(constraints, part)._replace(is_pinned=is_pinned)


def _with_counts(constraints: Constraints, part: Int64s) -> Placement:
    """Unless sizes say otherwise, the other items go to the parts that have less than their share."""
    placed, items = constraints.held_by(part), len(part)
    if constraints.certain_sizes is not None:
        return Placement(part, constraints.certain_sizes - placed)
    lacking, free = np.maximum(apportion(constraints.shares, items) - placed, 0), items - int(placed.sum())
    is_lacking, counts = lacking > 0, np.zeros(len(placed), np.int64)
    if free < is_lacking.sum():  # empty parts come first
        counts[np.lexsort((-lacking, placed > 0))[:free]] = 1
    elif free:
        counts[is_lacking] = apportion(lacking[is_lacking] / lacking.sum(), free)
    return Placement(part, counts)


def _drawn_counts(constraints: Constraints, seed: int) -> Int64s:
    """On average they follow the shares, or with exact sizes the places that fixed columns leave."""
    fixed, group, chances = constraints.fixed, constraints.group, constraints.shares
    free = int((fixed < 0).sum())
    if constraints.sizes is not None and free:
        of_columns = fixed if group is None else fixed[group]
        chances = np.maximum(chances * len(of_columns) - constraints.held_by(of_columns), 0)
    return drawn_sizes(chances, free, random.Random(random_key(seed, "sizes")).random())
