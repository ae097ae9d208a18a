"""Exact strata: with one class for each item, a table of counts decides the split, on the host."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Bools, Float64s, Int64s
from ...backends.arrays import offsets_of
from ..job import Job
from .flow import FractionalCells, meet_margins

# A larger table of classes by parts is not built.
MOST_CELLS = 2**24
# So that rare classes reach every part, the others may give up this many places in a part,
DISPLACED = 8
# or this share of it, whichever is more.
DISPLACED_SHARE = 0.02
FITTING_ROUNDS = 50
# Limits on the cost of evening out the totals: the swaps for each part,
SWAPS_PER_PART = 20
# the partners that the worst part tries,
PARTNERS = 8
# and the swaps that gain nothing.
SIDEWAYS_SWAPS = 20


class RareLabelTargets(NamedTuple):
    """The parts that rare labels should reach, the most deserving first."""

    parts: list[int]
    has_training: bool  # whether the first of them is to get even a label that only one item has


class _Table(NamedTuple):
    """The count of each class in each part, and the limits within which it may change."""

    counts: Int64s
    least: Int64s
    most: Int64s


def stratify(
    job: Job, classes: Int64s, sizes: Int64s, targets: RareLabelTargets, values: Float64s | None
) -> Int64s | None:
    """Parts of these sizes, with each class's share to within one. None if the table would be too large.

    If the classes have values, what is left of the choice evens out the parts' totals.
    """
    count, parts = np.bincount(classes), len(sizes)
    is_even = not targets.has_training and np.ptp(sizes) <= 1
    is_small = len(count) * parts <= MOST_CELLS
    if not (is_even or is_small):
        return None
    rank = job.permutation_on_host(len(count)) if is_small else np.arange(len(count))  # of each class
    rank_of_item = rank.astype(np.min_scalar_type(len(count)))[classes]  # a small type sorts faster
    order = job.permutation_on_host(len(classes))
    order = order[np.argsort(rank_of_item[order], kind="stable")]
    by_rank = np.argsort(rank)
    by_size = np.argsort(-sizes, kind="stable")
    labels = np.empty_like(classes)
    if not is_small:
        labels[order] = by_size[np.arange(len(order)) % parts]
        return labels

    table = _dealt(count[by_rank], by_size) if is_even else _rounded(job, count[by_rank], sizes, targets)
    if values is not None:
        _even_out(job, table, values[by_rank])
    labels[order] = np.tile(np.arange(parts), len(count)).repeat(table.counts.ravel())
    return labels


def _dealt(count: Int64s, by_size: Int64s) -> _Table:
    """As cards are dealt: each class begins at the part where the last one ended."""
    parts = len(by_size)
    dealt = (offsets_of(count)[:, None] + (parts - 1 - np.argsort(by_size))) // parts
    least, most = (np.tile(limit[:, None], parts) for limit in (count // parts, -(-count // parts)))
    return _Table(np.diff(dealt, axis=0), least, most)


def _rounded(job: Job, count: Int64s, sizes: Int64s, targets: RareLabelTargets) -> _Table:
    """The first targets that can be met. The last always can, since they have the right margins."""
    for target, pinned in _targets(count, sizes, targets):
        least = np.maximum(np.floor(target).astype(np.int64), pinned)
        most = np.maximum(np.ceil(target).astype(np.int64), pinned)
        row, column = np.nonzero(least < most)
        fraction, is_empty = (target - least)[row, column], least[row, column] == 0
        is_wanted = is_empty & np.isin(column, targets.parts)
        cells = FractionalCells(
            row, column, is_wanted | (fraction > 0.5), np.where(is_wanted, 1.0, abs(fraction - 0.5))
        )
        is_up = meet_margins(
            job, cells, row_ups=count - least.sum(axis=1), column_ups=sizes - least.sum(axis=0)
        )
        if is_up is not None:
            counts = least.copy()
            counts[row, column] += is_up
            return _Table(counts, np.maximum(least, counts > 0), most)
    raise AssertionError("a table with whole margins can always be rounded")


def _targets(count: Int64s, sizes: Int64s, targets: RareLabelTargets) -> Iterator[tuple[Float64s, Bools]]:
    """Fractional tables, each with the cells that must not be empty, from the best wish to the least."""
    proportional = np.outer(count, sizes) / count.sum()
    pinned = _pinned(count, sizes, targets.parts)
    yield proportional, pinned
    displaced = ((1 - proportional) * (pinned & (proportional < 1))).sum(axis=0)
    allowed = np.minimum(np.maximum(DISPLACED, DISPLACED_SHARE * sizes), sizes / 2)
    if (displaced > allowed)[targets.parts[1:]].any():
        pinned = _pinned(count, sizes, targets.parts[:1])
        yield proportional, pinned

    # Iterative proportional fitting, in which a pinned cell keeps at least one.
    scaled = proportional
    for _ in range(FITTING_ROUNDS):
        scaled = scaled * (sizes / np.maximum(scaled, pinned).cumsum(axis=0)[-1])
        scaled = scaled * (count / np.maximum(scaled, pinned).cumsum(axis=1)[:, -1])[:, None]
    yield scaled, pinned
    free_count, free_sizes = count - pinned.sum(axis=1), sizes - pinned.sum(axis=0)
    yield pinned + np.outer(free_count, free_sizes) / max(free_count.sum(), 1), pinned


def _pinned(count: Int64s, sizes: Int64s, parts: list[int]) -> Bools:
    """Each class goes to as many of these parts as it can. In a small part, common classes go first."""
    pinned, left = np.zeros((len(count), len(sizes)), bool), count.copy()
    by_count = np.argsort(-count, kind="stable")
    for part in parts:
        chosen = by_count[left[by_count] > 0][: sizes[part]]
        pinned[chosen, part] = True
        left[chosen] -= 1
    return pinned


def _even_out(job: Job, table: _Table, values: Float64s) -> None:
    """The part whose total is furthest from zero swaps an item with one that is off the other way."""
    by_value = np.argsort(values, kind="stable")
    totals = (table.counts * values[:, None]).cumsum(axis=0)[-1]

    def movable(source: int, target: int) -> Int64s:
        can_move = (table.counts[:, source] > table.least[:, source]) & (
            table.counts[:, target] < table.most[:, target]
        )
        return by_value[can_move[by_value]]

    def swap(one: int, other: int, *, is_sideways: bool) -> bool:
        given, taken = movable(one, other), movable(other, one)
        lead = totals[one] - totals[other]
        job.count()
        if not (len(given) and len(taken)):
            return False
        above = np.searchsorted(values[taken], values[given] - lead / 2)
        given, taken = np.tile(given, 2), taken[np.clip(np.r_[above - 1, above], 0, len(taken) - 1)]
        passed = values[given] - values[taken]
        best = int(abs(lead - 2 * passed).argmin())
        if abs(lead - 2 * passed[best]) >= abs(lead) * (1 + (2**-20 if is_sideways else -(2**-20))):
            return False
        table.counts[given[best], [one, other]] += -1, 1
        table.counts[taken[best], [one, other]] += 1, -1
        totals[[one, other]] += -passed[best], passed[best]
        return True

    least_difference, sideways = np.diff(values[by_value]).min(initial=np.inf) * (1 + 2**-20), 0
    for _ in range(min(SWAPS_PER_PART * len(totals), MOST_CELLS // len(values))):
        extremes = np.argsort(totals, kind="stable").tolist()
        if totals[extremes[-1]] - totals[extremes[0]] <= least_difference:
            break
        pairs = [(extremes[-1], low) for low in extremes[:-1][:PARTNERS]]
        pairs += [(high, extremes[0]) for high in extremes[-2:0:-1][:PARTNERS]]
        if any(swap(*pair, is_sideways=False) for pair in pairs):
            continue
        # Two parts that only exchange their totals offer new swaps.
        sideways += 1
        if sideways > SIDEWAYS_SWAPS or not any(
            swap(*pairs[k], is_sideways=True) for k in job.permutation_on_host(len(pairs))
        ):
            break
