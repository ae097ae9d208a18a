"""Splitting into any number of parts: bisect to the exact sizes, then exchange columns between parts."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.arrays import raise_to, ranked, totals_by
from ..backends.interface import Aim, Array, Columns
from .columns import cells
from .exchanges import Exchanger
from .job import Job, logarithm
from .lattice import BITS, round_columns
from .refinement import EIGHTHS, SIDEWAYS, eighth_roots
from .sweeps import cost_at

# One unit of effort buys this many rounds, and for a small matrix more: up to this many, or this much work.
ROUNDS, EXTRA_ROUNDS, EXTRA_WORK = 12, 100, 3e6
# The cost is a sum of squares for this many rounds, and turns into a soft maximum in as many more.
SOFT_ROUNDS = 4
SOFT, SHARP = 0.5, 0.6  # the latter in units of ln(rows parts)
# In a sum of squares, rows near the largest deviation gain this much each round, and keep this share of it.
NEAR_WORST, BUMP, MEMORY = 0.8, 0.5, 0.95
# The search ends after this many rounds without a gain, times the effort.
PATIENCE = 30
# Sweeps in each round, which share the cost of setting it up, and the most steps in each.
SWEEPS, MOST_STEPS = 2, 100


def bisections(counts: Sequence[int]) -> Iterator[tuple[Array, Array]]:
    """At each level, the columns of each node and of its first child. Node k has children 2k and 2k + 1."""
    running, edges = np.r_[0, np.cumsum(counts)], np.array([0, len(counts)])
    while np.diff(edges).max() > 1:
        middles = (edges[:-1] + edges[1:] + 1) // 2
        yield running[edges[1:]] - running[edges[:-1]], running[middles] - running[edges[:-1]]
        edges = np.r_[np.column_stack([edges[:-1], middles]).ravel(), edges[-1]]


def bisect(job: Job, columns: Columns, counts: Sequence[int], bounds: Sequence[Array]) -> Array:
    """Part t gets counts[t] > 0 columns. bounds[k] is the error that the proof allows a row at level k."""
    xp, n = job.backend.xp, columns.shape[1]
    node = xp.zeros(n, np.int64)
    for level, (whole, first) in enumerate(bisections(counts)):
        base, extra = map(xp.asarray, np.divmod(first << BITS, np.maximum(whole, 1)))
        order = xp.argsort(node, kind="stable")
        rank = xp.empty(n, np.int64)
        rank[order] = xp.arange(n) - xp.asarray(whole.cumsum() - whole)[node[order]]
        pieces, row, _ = cells(xp, columns, node, len(whole))
        with job.stage(1 / (len(bounds) - level)):
            signs = round_columns(job, pieces, base[node] + (rank < extra[node]), node, bounds[level][row])
        node = 2 * node + (signs < 0)
    return ranked(node)[1]


class Target(NamedTuple):
    """Part t should hold shares[t] of each row's total. Shares are in falling order."""

    shares: Array
    total: Array
    norm: Array
    bound: Array
    worth: Array
    is_mean: bool  # minimise the sum of (deviation / norm)^2, rather than the largest |deviation| worth
    grain: Array | None  # nothing is left to gain when all deviations are below this


def largest_deviations(xp: Any, row: Array, part: Array, held: Array, shares: Array, total: Array) -> Array:
    """Each row's largest |deviation|, from what it holds in the parts that it touches, in sorted order."""
    unbroken = part == xp.arange(len(row)) - xp.searchsorted(row, row)
    touched = totals_by(row, unbroken.astype(np.int64), len(total))  # so many of the largest parts
    largest = abs(total) * xp.concatenate([shares, xp.zeros(1)])[touched]
    raise_to(largest, row, abs(held - shares[part] * total[row]))
    return largest


def exchange(
    job: Job, columns: Columns, labels: Array, target: Target, effort: float, kinds: Array = None
) -> Array:
    """Labels within the bound that are at least as good. Only columns of one kind change places.

    Each round pairs the parts up, and lowers a cost on the difference between each pair's deviations.
    """
    parts, best, labels = len(target.shares), labels, labels.copy()
    rounds = effort * (ROUNDS + min(EXTRA_ROUNDS, EXTRA_WORK / (len(columns.row) + len(labels))))
    least, largest = _cost(job, columns, labels, target)
    stalled, importance = 0, job.backend.xp.ones(columns.shape[0])
    for k in itertools.count():
        error = largest * target.worth * (True if target.grain is None else largest >= target.grain)
        if not error.any() or k >= rounds or stalled >= PATIENCE * effort:
            break
        if k >= SOFT_ROUNDS:
            importance = 1 + (importance - 1) * MEMORY + BUMP * (error >= NEAR_WORST * error.max())
        soft = importance / target.norm, SOFT
        shape = soft if target.is_mean or k < SOFT_ROUNDS else _sharpened(job.backend.xp, target, k)
        _round(job, columns, labels, target, kinds, k if parts > 2 else 1, *shape, k / rounds)
        cost, largest = _cost(job, columns, labels, target)
        stalled += 1
        if cost < least:
            least, best, stalled = cost, labels.copy(), 0
    return best


def _cost(job: Job, columns: Columns, labels: Array, target: Target) -> tuple[tuple[float, ...], Array]:
    """What to minimise, in order, and each row's largest deviation."""
    xp = job.backend.xp
    pieces, row, part = cells(xp, columns, labels, len(target.shares))
    held = job.backend.add_columns(pieces, xp.ones(len(labels))).astype(np.float64)
    job.step()
    largest = largest_deviations(xp, row, part, held, target.shares, target.total)
    held, wanted = held / target.norm[row], target.shares[part] * (target.total / target.norm)[row]
    squares = int((held * (held - 2 * wanted) * 2.0**24).astype(np.int64).sum())  # up to a constant
    worst = 0.0 if target.is_mean else float((largest * target.worth).max())
    return (bool((largest > target.bound).any()), worst, squares), largest


def _sharpened(xp: Any, target: Target, k: int) -> tuple[Array, float]:
    """Each row's worth in round k, and the sharpness."""
    stage = min((k + 1) / SOFT_ROUNDS - 1, 1.0)
    worth, eighth = target.worth, eighth_roots(xp, target.worth * target.norm)
    for _ in range(round(EIGHTHS * (1 - stage))):
        worth = worth / eighth
    return worth, SHARP * logarithm(len(worth) * len(target.shares)) * stage


def _round(
    job: Job,
    columns: Columns,
    labels: Array,
    target: Target,
    kinds: Array | None,
    turn: int,
    worth: Array,
    sharpness: float,
    done: float,
) -> None:
    backend, xp, parts = job.backend, job.backend.xp, len(target.shares)
    partner = (turn - labels) % parts
    active = xp.flatnonzero(partner != labels)
    own, partner = labels[active], partner[active]
    pair, signs = xp.minimum(own, partner), xp.where(own < partner, 1, -1).astype(np.int8)
    pieces, row, first = cells(xp, backend.take_columns(columns, active), pair, parts)
    if not len(row):
        return
    wanted = (target.shares[first] - target.shares[(turn - first) % parts]) * target.total[row]
    wanted = xp.where(first < (turn - first) % parts, wanted, 0.0)  # other copies of the row are empty
    sums = backend.add_columns(pieces, signs.astype(np.float64)) - wanted.astype(np.int64)
    exchanger = Exchanger(job, pieces, signs, sums, pair if kinds is None else kinds[active] * parts + pair)

    worth, unstrained = worth[row], xp.zeros(len(row))
    level = backend.find_worst(sums, worth, unstrained, 0.0).value
    if level:
        base = exchanger.prices.cap / 2**10 / cost_at(sharpness * sharpness)
        for _ in range(SWEEPS):
            exchanger.sweep(
                worth, unstrained, Aim(level, sharpness, base, 0.0, 0.0, SIDEWAYS), MOST_STEPS, done
            )
        labels[active] = xp.where(signs > 0, pair, own + partner - pair)
