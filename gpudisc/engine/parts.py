"""Splitting into any number of parts: bisect to the exact sizes, then exchange columns between parts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import places_in_runs, ranked
from ..backends.interface import Columns
from .columns import cells
from .job import Job
from .lattice import BITS, round_columns
from .problem import Goal, Problem, Solution
from .search.best import Best
from .search.part_exchanges import PartExchanges, Shares
from .search.schedule import Search
from .solve import improve


class Bisection(NamedTuple):
    """One level of the tree, in which node k has the children 2k and 2k + 1."""

    whole: Int64s  # the columns of each node
    first: Int64s  # and of its first child


def bisections(counts: Sequence[int]) -> Iterator[Bisection]:
    running, edges = np.r_[0, np.cumsum(counts)], np.array([0, len(counts)])
    while np.diff(edges).max() > 1:
        begins, ends = edges[:-1], edges[1:]
        middles = (begins + ends + 1) // 2
        yield Bisection(whole=running[ends] - running[begins], first=running[middles] - running[begins])
        edges = np.r_[np.column_stack([begins, middles]).ravel(), edges[-1]]


def bisect(job: Job, columns: Columns, counts: Sequence[int], bounds: Sequence[Float64s]) -> Int64s:
    """Part t gets counts[t] > 0 columns. bounds[k] is the error that the proof allows a row at level k.

    A level is one rounding, in which each node is a class and has its own copy of the rows.
    """
    xp, n = job.backend.xp, columns.shape[1]
    node = xp.zeros(n, np.int64)
    for level, (whole, first) in enumerate(bisections(counts)):
        # Each column's fraction is first / whole. A few get one more bit, so that the node's sum is exact.
        fraction, remainder = map(xp.asarray, np.divmod(first << BITS, np.maximum(whole, 1)))
        order, place = xp.argsort(node, kind="stable"), xp.empty(n, np.int64)
        place[order] = places_in_runs(node[order])
        fractions = fraction[node] + (place < remainder[node])
        pieces, row, _ = cells(columns, node, len(whole))
        with job.stage(1 / (len(bounds) - level)):
            signs = round_columns(job, pieces, fractions, classes=node, bound=bounds[level][row])
        node = 2 * node + (signs < 0)
    return ranked(node)[1]


def improve_parts(
    job: Job,
    columns: Columns,
    labels: Int64s,
    wanted: Shares,
    goal: Goal,
    *,
    effort: float,
    kinds: Int64s | None = None,
    grain: float = 0.0,
) -> Int64s:
    """Labels that are at least as good, where a row's sum is its largest deviation. See `PartExchanges`."""
    if len(wanted.shares) == 2 and goal.square_scale is None:
        return _improve_two(job, columns, labels, wanted, goal, effort, kinds)
    moves = PartExchanges(job, columns, labels, wanted, kinds=kinds, grain=grain)
    best = Best(job, goal, moves)
    Search(job, moves, goal, best).run(effort)
    return best.answer


def _improve_two(
    job: Job,
    columns: Columns,
    labels: Int64s,
    wanted: Shares,
    goal: Goal,
    effort: float,
    kinds: Int64s | None,
) -> Int64s:
    """With +1 for the first part, a row's sum is the difference of its two deviations: twice either."""
    lead = float(wanted.shares[0] - wanted.shares[1])
    offset = (-lead * wanted.total).astype(np.int64)
    signs = (1 - 2 * labels).astype(np.int8)
    start = Solution(signs, Problem(columns=columns, offset=offset).sums(job.backend, signs))
    measure = goal.measure
    doubled = replace(
        goal.doubled(),
        is_whole=goal.is_whole and not lead,
        measure=measure and (lambda signs: measure((signs < 0).astype(np.int64))),
    )
    signs = improve(
        job, columns, start, doubled, classes=labels * 0 if kinds is None else kinds, effort=effort
    ).signs
    return (signs < 0).astype(np.int64)
