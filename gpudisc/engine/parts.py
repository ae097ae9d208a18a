"""Splitting into any number of parts: bisect to the exact sizes, then exchange columns between parts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import places_in_runs, ranked, totals_by
from ..backends.interface import Columns
from .columns import cells
from .job import Job
from .lattice import BITS, round_columns
from .levels.differencing import FEW_ROWS
from .levels.exact_parts import best_parts
from .problem import Goal, Problem, Solution
from .search.best import Best
from .search.part_exchanges import PartExchanges, Shares
from .search.schedule import Search
from .solve import improve

# Up to this many parts are solved anew one after another, each with this effort.
MOST_PEELED, PEELING_EFFORT = 64, 0.25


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


class Parts(NamedTuple):
    """A part for each column, and what is proven about that, as in `Answer`."""

    labels: Int64s
    lower_bound: float
    is_unrivalled: bool = False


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
) -> Parts:
    """Labels that are at least as good, where a row's sum is its largest deviation. See `PartExchanges`."""
    if len(wanted.shares) == 2 and goal.square_scale is None:
        return _improve_two(job, columns, labels, wanted, goal, effort=effort, kinds=kinds)

    def moves_from(labels: Int64s) -> PartExchanges:
        return PartExchanges(job, columns, labels, wanted, kinds=kinds, grain=grain)

    moves = moves_from(labels)
    squares = None if goal.square_scale is None else moves.sum_of_squares(goal.square_scale)
    best = Best(job, goal, moves.answer, moves.sums, squares)
    search, is_plain = Search(job, moves, goal, best), squares is None and kinds is None
    for unit in range(1, math.ceil(effort) + 1):
        if best.is_optimal():
            break
        if is_plain and not unit & (unit - 1):
            counts = totals_by(labels, 1, len(wanted.shares)).tolist()
            exact = best_parts(job, columns, counts, wanted, goal.scale, effort=unit * unit)
            if exact is not None:
                sums = moves_from(exact).sums
                best.raise_lower_bound(best.offer(exact, sums).value - goal.tolerance)
                break
        with job.stage(1 / max(effort - unit + 1, 1)):
            search.run(min(effort, unit))
        if is_plain and effort >= unit and not best.is_optimal():
            peeled = _peeled(job, columns, best.answer, wanted, goal)
            best.offer(peeled, moves_from(peeled).sums)
    return Parts(best.answer, best.lower_bound)


def _improve_two(
    job: Job,
    columns: Columns,
    labels: Int64s,
    wanted: Shares,
    goal: Goal,
    *,
    effort: float,
    kinds: Int64s | None,
) -> Parts:
    """With +1 for the first part, a row's sum is the difference of its two deviations: twice either."""
    lead, measure = float(wanted.shares[0] - wanted.shares[1]), goal.measure
    signs, offset = (1 - 2 * labels).astype(np.int8), (-lead * wanted.total).astype(np.int64)
    start = Solution(signs, Problem(columns=columns, offset=offset).sums(job.backend, signs))
    doubled = replace(
        goal.doubled(),
        has_offset=bool(lead),
        measure=measure and (lambda signs: measure((signs < 0).astype(np.int64))),
    )
    answer = improve(
        job, columns, start, doubled, classes=labels * 0 if kinds is None else kinds, effort=effort
    )
    return Parts((answer.signs < 0).astype(np.int64), answer.lower_bound / 2, answer.is_unrivalled)


def _peeled(job: Job, columns: Columns, labels: Int64s, wanted: Shares, goal: Goal) -> Int64s:
    """With few rows, each part in turn can all but meet its share, by trading with the next one alone."""
    backend, xp, labels = job.backend, job.backend.xp, labels.copy()
    if columns.shape[0] > FEW_ROWS or len(wanted.shares) > MOST_PEELED:
        return labels
    own_goal = replace(goal.doubled(), measure=None, lower_bound=0.0)
    for part, share in enumerate(wanted.shares.tolist()[:-1]):
        both = xp.flatnonzero((labels == part) | (labels == part + 1))
        pair, signs = (
            backend.take_columns(columns, both),
            xp.where(labels[both] == part, 1, -1).astype(np.int8),
        )
        # A row's sum is twice the first part's deviation.
        sums = backend.add_columns(pair, signs + 1.0) - (2 * share * wanted.total).astype(np.int64)
        with job.stage(0.0):
            found = improve(
                job, pair, Solution(signs, sums), own_goal, classes=both * 0, effort=PEELING_EFFORT
            )
        labels[both] = part + (found.signs < 0)
    return labels
