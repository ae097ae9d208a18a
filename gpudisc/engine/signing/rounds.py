"""The paper's bootstrap (Sections 3 to 5): contract parts to single columns, in MWU rounds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float32s, Float64s, Int64s
from ...backends.arrays import run_starts
from ...backends.interface import Columns
from ..columns import even_edges, merge, side_by_side, window
from ..job import Job
from ..levels.level import Level
from .averages import scaled_to
from .isolation import heavy_entries, isolate
from .partitions import partition_crudely, square_loads, with_size_row
from .potential import CEILING, Guard, Potential

# A part's columns are merged in turn by one team; longer parts would make rounds slow.
PART_SIZE = 32
# Enough for the weights to correct a round's drift, and for its tables to be small beside the matrix.
ROUNDS = 16
# The recursion ends here, and the base case signs these in turn.
FEW_COLUMNS = 32
# Even parts need six levels for 2^31 columns.
MOST_LEVELS = 12
# Each level may use this share of the room left below the ceiling.
LEVEL_SHARE = 0.25
# After this many refused rounds in one level, the fixed order gives way to derandomised partitions.
PATIENCE = 16
# Those hold each round to 1 + ROUND_EPS of its share, and isolate up to MOST_HEAVY entries in each row.
ROUND_EPS, MOST_HEAVY = 0.5, 16


class Objective(NamedTuple):
    """What the caller wants small: the row sums times their scales."""

    scale: Float64s
    largest: float  # of the entries times those


def contractions(job: Job, potential: Potential, columns: Columns, method: str) -> Iterator[Level]:
    """The levels of "bootstrap", "paper" or "sqrt". Phi ends up over the last one's parts."""
    in_order = method == "bootstrap"
    for _ in range(1 if method == "sqrt" else MOST_LEVELS):
        n = columns.shape[1]
        if n <= FEW_COLUMNS:
            return
        # A round takes a part's length in turn, and the base case one turn for each part.
        size = max(math.isqrt(n // ROUNDS), 2) if method == "sqrt" else min(-(-n // FEW_COLUMNS), PART_SIZE)
        with job.stage(0.5):
            level = None
            if in_order:
                edge = even_edges(job.backend.xp, n, size)
                level = contract(job, potential, columns, edge, rounds=ROUNDS, patience=PATIENCE)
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
    edge = xp.concatenate([xp.flatnonzero(run_starts(part[order])), xp.full(1, len(order))])
    return contract(job, potential, columns, edge, order=order, rounds=rounds, patience=math.inf)


def contract(
    job: Job,
    potential: Potential,
    columns: Columns,
    edge: Int64s,
    *,
    order: Int64s | None = None,
    rounds: int,
    patience: float,
    objective: Objective | None = None,
) -> Level | None:
    """Turn the columns between each two edges into one. An `order` for them may leave out empty ones.

    None, with Phi as it was, if the guard refuses a lone part or more than `patience` rounds.
    """
    xp, parts = job.backend.xp, len(edge) - 1
    signs, pieces, at_first = xp.empty(int(edge[-1]), np.int8), [], potential.snapshot()
    potential.stop_counting()
    guard, usual = Guard(potential, LEVEL_SHARE), -(-parts // rounds)
    first, width = 0, usual
    while first < parts:
        last = min(first + width, (first // usual + 1) * usual, parts)
        begin, end = edge[first : last + 1 : last - first].tolist()
        members = (
            window(columns, begin, end)
            if order is None
            else job.backend.take_columns(columns, order[begin:end])
        )
        rate, weight = _frozen(potential, objective)
        merged = merge(
            job, members, edge[first : last + 1] - begin, signs[begin:end], rate=rate, weight=weight
        )
        before = potential.value
        _replace(potential, members, merged, direction=1)
        job.report(first / parts)
        if guard.admits(before, potential.value, last, parts):
            pieces.append(merged)
            first, width = last, min(2 * width, usual)
        elif last - first > 1 and patience > 0:
            _replace(potential, members, merged, direction=-1)
            width, patience = (last - first) // 2, patience - 1
        else:
            potential.restore(at_first)
            return None
    return Level.of(side_by_side(pieces), edge, signs, order, settled=xp.ones(columns.shape[1], np.int8))


def _frozen(potential: Potential, objective: Objective | None) -> tuple[Float32s, Float32s]:
    """A round's rates and weights. As in Theorem 3.2, an objective's sum of squares counts beside Phi."""
    rate, weight = potential.weights.rate, potential.weights.weight
    if objective is None:
        return rate, weight.astype(np.float32)
    size = objective.scale * potential.norm
    size /= size.max()
    both = weight + scaled_to(size * size, CEILING)
    # Deep levels have tiny entries, whose products would be lost beside a weight of 1.
    boost = max(float((objective.scale / rate).max()) / objective.largest, 1.0)
    return (rate * np.float64(boost)).astype(np.float32), both.astype(np.float32)


def _replace(potential: Potential, members: Columns, parts: Columns, direction: int) -> None:
    """Put parts into Phi in place of their members, or the reverse."""
    potential.add_risk(members, -direction)
    potential.add_risk(parts, direction)
    potential.update(moved=(members, 0, members.shape[1]))
