"""The paper's bootstrap (Sections 3 to 5): contract parts to single columns, in MWU rounds."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...backends.array_types import Float32s, Float64s, Int64s
from ...backends.arrays import read_back, run_starts
from ...backends.interface import Columns, Frozen
from ...backends.memory import library_of
from ...backends.steering import CEILING
from ..coarsening.level import Level
from ..coarsening.merging import MERGE_WORK, Chunker, allocate_parts, entry_counts, even_indptr, trimmed
from ..job import Job
from .averages import scaled_to
from .isolation import heavy_entries, isolate
from .partitions import partition_crudely, square_loads, with_size_row
from .potential import Guard, Potential

# A part's columns are merged in turn by one team; longer parts would make rounds slow.
PART_SIZE = 32
# Enough for the weights to correct a round's drift, and for its tables to be small beside the matrix.
ROUNDS = 16
# The recursion ends here, and the base case signs these in turn.
FEW_COLUMNS = 32
# Even parts need six levels for 2^31 columns.
MOST_LEVELS = 12
# Each level may use this share of the headroom left below the ceiling.
LEVEL_SHARE = 0.25
# After this many refused rounds in one level, the fixed order gives way to derandomised partitions.
PATIENCE = 16
# Those hold each round to 1 + this times its share of every row (Lemma 2.3).
ROUND_EPS = 0.5
# They isolate up to this many heavy entries in each row (Theorem 5.1). Their work grows in proportion.
MOST_HEAVY = 16
# Choosing the signs and updating the weights about doubles the work of merging.
ROUND_WORK = 2 * MERGE_WORK


class ScaledRows(NamedTuple):
    """What the caller wants small: the row sums times their scales."""

    scale: Float64s
    largest_entry: Any  # of the scaled entries, as one number on their device


def contractions(job: Job, potential: Potential, columns: Columns, method: str) -> Iterator[Level]:
    """The levels of "bootstrap", "paper" or "sqrt". Phi ends up over the last one's parts."""
    in_order = method == "bootstrap"
    for _ in range(1 if method == "sqrt" else MOST_LEVELS):
        n = columns.shape[1]
        if n <= FEW_COLUMNS:
            return
        # A round takes a part's length in turn, and the base case one turn for each part.
        size = max(math.isqrt(n // ROUNDS), 2) if method == "sqrt" else min(-(-n // FEW_COLUMNS), PART_SIZE)
        with job.progress_share(0.5):
            level = None
            if in_order:
                indptr = even_indptr(job.backend.xp, n, size)
                level = contract(job, potential, columns, indptr, rounds=ROUNDS, patience=PATIENCE)
            if level is None:
                in_order = False
                level = _contract_evenly(job, potential, columns, size=1 << (size - 1).bit_length())
        if level is None:
            return
        job.levels += 1
        yield level
        columns = level.columns


def _contract_evenly(job: Job, potential: Potential, columns: Columns, size: int) -> Level | None:
    """Theorem 5.1: rounds that share each row's weight evenly, cut into parts that isolate heavy entries."""
    xp = job.backend.xp
    rounds = min(ROUNDS, size // 2)  # so that there are about half as many parts as columns even at worst
    round_of = partition_crudely(job, with_size_row(square_loads(columns)), rounds, ROUND_EPS)
    heavy = heavy_entries(columns, potential.norm, MOST_HEAVY)
    importance = potential.weights.weight.astype(np.float64)
    part = isolate(job, heavy, importance, round_of, rounds=rounds, size=size)
    order = xp.argsort(part, kind="stable")
    indptr = xp.concatenate([xp.flatnonzero(run_starts(part[order])), xp.full(1, len(order))])
    return contract(job, potential, columns, indptr, order=order, rounds=rounds, patience=math.inf)


def contract(
    job: Job,
    potential: Potential,
    columns: Columns,
    indptr: Int64s,
    *,
    order: Int64s | None = None,
    rounds: int,
    patience: float,
    objective: ScaledRows | None = None,
) -> Level | None:
    """Turn the columns of each part into one. An `order` for them may leave out empty ones.

    None, with Phi as it was, if the guard refuses a lone part or more than `patience` rounds.
    """
    xp, parts = job.backend.xp, len(indptr) - 1
    signs = xp.empty(columns.shape[1] if order is None else len(order), np.int8)
    merged, at_first, guard = allocate_parts(columns, parts, columns.entries), potential.snapshot(), None
    potential.stop_counting()
    usual = -(-parts // rounds)
    first, width, entries, longest = 0, usual, 0, 0
    while first < parts:
        # Without patience no round is tried again, so the guard need not look until all have run.
        stops = [first, *itertools.islice(_ends(first, width, usual, parts), 1 if patience else None)]
        before = potential.snapshot() if patience else at_first
        _run_rounds(job, potential, Chunker(job, columns, indptr, signs, order, stops), merged, objective)
        entries, longest, *changes = read_back(*entry_counts(merged), *potential.changes)
        values = potential.course(changes)[-len(stops) :]
        guard = guard or Guard.of(values[0], share=LEVEL_SHARE, items=parts)
        job.report(first / parts)
        if _admits_every_round(guard, values, stops):
            first, width = stops[-1], min(2 * width, usual)
        elif stops[1] - first > 1 and patience:
            potential.restore(before)
            width, patience = (stops[1] - first) // 2, patience - 1
        else:
            potential.restore(at_first)
            return None
    fixed_signs = xp.ones(columns.shape[1], np.int8)
    return Level.of(trimmed(merged, entries, longest), indptr, signs, order, fixed_signs=fixed_signs)


def _admits_every_round(guard: Guard, values: list[int], stops: list[int]) -> bool:
    """Phi had values[k] when stops[k] parts were done."""
    return all(guard.admits(values[k - 1], values[k], stops[k]) for k in range(1, len(stops)))


def _ends(first: int, width: int, usual: int, parts: int) -> Iterator[int]:
    """Of the rounds from here on, whose width doubles until it is the usual one."""
    while first < parts:
        first, width = min(first + width, (first // usual + 1) * usual, parts), min(2 * width, usual)
        yield first


def _run_rounds(
    job: Job, potential: Potential, chunker: Chunker, merged: Columns, objective: ScaledRows | None
) -> None:
    """Merge each round's parts against frozen weights, and put them into Phi in place of their members."""
    frozen = None
    for members, indptr, signs, first, last, earlier in chunker.chunks():
        frozen = frozen or Frozen(*_frozen(potential, objective), job.salt)
        job.backend.merge_parts(members, indptr, signs, frozen._replace(earlier=earlier), merged, first)
        potential.add_risk(members, -1)
        potential.move(merged, None, first, last, -1)
        if last in chunker.stops:
            potential.update(moved=(members, 0, members.shape[1]) if first in chunker.stops else None)
            job.count(
                in_turn=chunker.largest_part, work=ROUND_WORK * chunker.entries // (len(chunker.stops) - 1)
            )
            frozen = None


def _frozen(potential: Potential, objective: ScaledRows | None) -> tuple[Float32s, Float32s]:
    """A round's rates and weights. As in Theorem 3.2, an objective's sum of squares counts beside Phi."""
    rate, weight = potential.weights.rate, potential.weights.weight
    if objective is None:
        return rate, weight.astype(np.float32)
    size = objective.scale * potential.norm
    size /= size.max()
    both = weight + scaled_to(size * size, CEILING)
    # Deep levels have tiny entries, whose products would be lost beside a weight of 1.
    boost = library_of(rate).maximum((objective.scale / rate).max() / objective.largest_entry, 1.0)
    return (rate * boost).astype(np.float32), both.astype(np.float32)
