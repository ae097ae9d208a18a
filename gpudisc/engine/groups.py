"""Splits of items that differ in size, where the parts' sizes can only be approached."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Int64s
from ..backends.arrays import ranked, totals_by
from ..backends.interface import Columns
from ..backends.memory import move
from .job import Job
from .parts import improve_parts
from .problem import Goal
from .search.part_exchanges import Shares


class Sizes(NamedTuple):
    of_items: Int64s
    of_parts: Int64s  # as wanted; on the host


def improve_groups(
    job: Job,
    columns: Columns,
    labels: Int64s,
    wanted: Shares,
    goal: Goal,
    *,
    sizes: Sizes,
    is_within_bounds: Callable[[Int64s], bool],
    effort: float,
) -> Int64s:
    """Labels that are no worse by the goal's measure, nor in their sizes, than less effort gives.

    The matrix's last row holds the sizes. Effort is spent in whole units, each of which searches freely,
    closes the gaps in the sizes, and searches again among items of equal size.
    """
    measure, steering, kinds = goal.measure, replace(goal, measure=None), ranked(sizes.of_items)[1]
    assert measure is not None

    def with_gaps_closed(labels: Int64s) -> Int64s:
        closed = _close_gaps(job, labels, sizes)
        return closed if is_within_bounds(closed) else labels

    def missed(labels: Int64s) -> int:
        held = move(totals_by(labels, sizes.of_items, len(sizes.of_parts)), np)
        return int(abs(held - sizes.of_parts).sum())

    best = present = with_gaps_closed(labels)
    units = math.ceil(effort) if columns.entries else 0
    for unit in range(units):
        with job.stage(0.7 / (units - unit)):
            present = with_gaps_closed(
                improve_parts(job, columns, present, wanted, steering, effort=1).labels
            )
        if missed(present) > missed(best):
            present = best
        with job.stage(0.3 / (units - unit)):
            present = improve_parts(job, columns, present, wanted, steering, effort=1, kinds=kinds).labels
        if (present == best).all():
            break
        if measure(present) <= measure(best):
            best = present
    return best


def _close_gaps(job: Job, given: Int64s, sizes: Sizes) -> Int64s:
    """Move items, the largest first, from parts that are too large to parts that are too small."""
    labels, members = move(given, np).copy(), move(sizes.of_items, np)
    excess = totals_by(labels, members, len(sizes.of_parts)) - sizes.of_parts
    by_size = np.argsort(-members, kind="stable")
    by_part = by_size[np.argsort(labels[by_size], kind="stable")]
    edges = np.searchsorted(labels[by_part], np.arange(len(excess) + 1))
    tried = 0
    for giver in np.flatnonzero(excess > 0):
        for item in by_part[edges[giver] : edges[giver + 1]]:
            if excess[giver] <= 0:
                break
            tried += 1
            # The move must narrow both gaps taken together, and leave the giver something.
            size, taker = members[item], excess.argmin()
            if size < min(
                excess[giver] - excess[taker], 2 * excess[giver], excess[giver] + sizes.of_parts[giver]
            ):
                labels[item] = taker
                excess[giver] -= size
                excess[taker] += size
    job.count(in_turn=max(tried, 1))
    return move(labels, job.backend.xp)
