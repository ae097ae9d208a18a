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
from ..engine.initial.allowed import dealt_within, within_counts
from ..engine.initial.apart import placed_apart
from ..engine.job import random_key
from ..engine.reductions.unbiased import pinned_count
from ..errors import InputError
from ..inputs.request import SplitRules
from ..inputs.sizes import apportion, drawn_sizes, sizes_that_fit


class Placement(NamedTuple):
    """The items that have a part before the first labels are found, and the counts of the others."""

    part: Int64s  # of each item, or -1
    counts: Int64s  # of the other items that each part starts with, on the host
    is_pinned: Bools | None = None  # the search must leave these items there, though they are not fixed


def plain_placement(rules: SplitRules, seed: int) -> Placement:
    """Return the placement of the fixed items alone."""
    if rules.is_unbiased and not rules.parts_are_alike:
        return Placement(rules.fixed, _drawn_counts(rules, seed))
    return _with_counts(rules, rules.fixed, rules.certain_counts)


def constrained_placements(backend: Backend, rules: SplitRules, seed: int) -> list[Placement]:
    """Return the placements that a start, allowed parts, sets to keep apart or a draw need, if any.

    A second placement leaves the caller's start out, in case that is a poor one.
    """
    if rules.is_unbiased and rules.parts_are_alike:
        return [_with_random_pins(backend, rules, seed)]
    if rules.homes is None:
        wishes = [] if rules.apart is None and rules.allowed is None else [rules.fixed]
    elif all(rule is None for rule in (rules.max_moves, rules.apart, rules.sizes, rules.limits)):
        wishes = [rules.homes.part, rules.fixed]
    else:  # fresh labels might break a rule that the start keeps
        wishes = [rules.homes.part]
    placements = [_granted(backend, rules, wished, key=0) for wished in wishes]
    if placements and (left := rules.moves_left(placements[0].part)) < 0:
        raise InputError(
            f"max_moves is too low by {-left:,}: the start does not keep the {_names_of(rules)}, "
            "and no way was found to repair that with so few moves"
        )
    return placements


def _names_of(rules: SplitRules) -> str:
    is_given = {
        "sizes": rules.certain_counts is not None,
        "groups": rules.group is not None,
        "fixed columns": bool((rules.fixed >= 0).any()),
        "allowed parts": rules.allowed is not None,
        "sets apart": rules.apart is not None,
    }
    return " or ".join(name for name in is_given if is_given[name])


def _granted(backend: Backend, rules: SplitRules, wished: Int64s, *, key: int) -> Placement:
    """Give items their wished parts as far as the rules allow, and a part to each that a rule binds."""
    xp, fixed, counts = backend.xp, rules.fixed, rules.certain_counts
    part, must_stay = xp.where(fixed >= 0, fixed, wished), fixed >= 0
    if rules.allowed is not None or rules.apart is not None:
        part, must_stay = map(xp.asarray, _with_bound_items_placed(rules, move(part, np), key=key))
        if counts is not None:
            counts = sizes_that_fit(counts, rules.shares, rules.held_by(xp.where(must_stay, part, -1)))
    if counts is not None and (surplus := rules.held_by(part) - counts).max() > 0:
        may_leave = xp.flatnonzero((part >= 0) & ~must_stay)
        may_leave = may_leave[backend.shuffle_columns(len(may_leave), key)]
        source, order = sorted_with_order(part[may_leave], below=len(counts))
        leaves = ranks_in_runs(source) < xp.asarray(surplus)[source]
        part[may_leave[order[xp.flatnonzero(leaves)]]] = -1
    return _with_counts(rules, part, counts)


def _with_bound_items_placed(rules: SplitRules, part: Int64s, *, key: int) -> tuple[Int64s, Bools]:
    """Place the items that have allowed parts or are in a set, on the host. Also return which those are."""
    fixed, counts, allowed = move(rules.fixed, np), rules.certain_counts, rules.allowed
    is_bound = fixed >= 0
    if allowed is not None:
        is_bound = is_bound | allowed.is_restricted
        part = _within_counts(rules, dealt_within(allowed, part, rules.shares), is_bound)
    if rules.apart is None:
        return part, is_bound

    is_member, weight = rules.apart.is_member(len(fixed)), np.ones(len(fixed), np.int64)
    sizes = apportion(rules.shares, len(fixed)) if counts is None else counts
    if rules.sizes is not None:
        weight, sizes = move(rules.sizes.weight, np), rules.sizes.target
    elif counts is not None and allowed is not None:
        sizes = sizes_that_fit(counts, rules.shares, rules.held_by(np.where(is_bound, part, -1)))
    part = placed_apart(
        rules.apart,
        fixed=np.where(is_bound & ~is_member, part, fixed),
        wished=part,
        weight=weight,
        sizes=sizes,
        shares=None if counts is None else rules.shares,
        key=key,
        allowed=allowed,
    )
    return _within_counts(rules, part, is_bound | is_member), is_bound | is_member


def _within_counts(rules: SplitRules, part: Int64s, is_bound: Bools) -> Int64s:
    """Return each item's part, after moving restricted items out of the parts that they overfill.

    `is_bound` marks the items that a rule restricts. If the sizes are free, no part can be overfilled.
    """
    if rules.allowed is None or (counts := rules.certain_counts) is None:
        return part
    is_fixed = move(rules.fixed, np) >= 0
    found = within_counts(
        rules.allowed, part, is_placed=is_bound, is_fixed=is_fixed, counts=counts, shares=rules.shares
    )
    if found is None:
        raise InputError(
            "no split gives every column an allowed part and every part its exact size, since "
            "too many columns are allowed only in the same few parts; allow more, or leave the sizes free"
        )
    return found


def _with_random_pins(backend: Backend, rules: SplitRules, seed: int) -> Placement:
    """Deal a few items at random, and pin them. Otherwise every seed might find the same best answer."""
    xp, items, key = backend.xp, len(rules.fixed), random_key(seed, "pins")
    is_pinned = backend.shuffle_columns(items, key) < pinned_count(items)
    dealt = backend.shuffle_columns(items, random_key(seed, "dealing")).astype(np.int64) % len(rules.shares)
    return _granted(backend, rules, xp.where(is_pinned, dealt, -1), key=key)._replace(is_pinned=is_pinned)


def _with_counts(rules: SplitRules, part: Int64s, exact_counts: Int64s | None) -> Placement:
    """Return a placement whose other items fill the exact counts, or else the parts that lack most."""
    placed, items = rules.held_by(part), len(part)
    if exact_counts is not None:
        return Placement(part, exact_counts - placed)
    lacking, free = np.maximum(apportion(rules.shares, items) - placed, 0), items - int(placed.sum())
    is_lacking, counts = lacking > 0, np.zeros(len(placed), np.int64)
    if free < is_lacking.sum():  # empty parts come first
        counts[np.lexsort((-lacking, placed > 0))[:free]] = 1
    elif free:
        counts[is_lacking] = apportion(lacking[is_lacking] / lacking.sum(), free)
    return Placement(part, counts)


def _drawn_counts(rules: SplitRules, seed: int) -> Int64s:
    """Draw counts that on average follow the shares, or the places that fixed columns leave."""
    fixed, group, chances = rules.fixed, rules.group, rules.shares
    free = int((fixed < 0).sum())
    if rules.counts is not None and free:
        of_columns = fixed if group is None else fixed[group]
        chances = np.maximum(chances * len(of_columns) - rules.held_by(of_columns), 0)
    return drawn_sizes(chances, free, random.Random(random_key(seed, "sizes")).random())
