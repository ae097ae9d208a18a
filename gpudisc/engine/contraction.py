"""The paper's bootstrap (Sections 3 to 5): contract parts to single columns, in MWU rounds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backends.interface import Array, Columns
from .columns import edges_of, room_for_parts, trimmed
from .halving import partition_crudely, square_loads, with_size_row
from .isolation import Layout, heavy_entries, isolate
from .job import Job
from .potential import Guard, Potential

# A part's columns are merged in turn by one team; longer parts would make rounds slow.
PART_SIZE = 32
# Enough for the weights to correct a round's drift, and for its tables to be small beside the matrix.
ROUNDS = 16
# The recursion ends here, and the base case signs these in turn.
FEW_COLUMNS = 32
# The proof pays for rounding at this many levels. Even parts need six for 2^31 columns.
MOST_LEVELS = 12
# Each level may use this share of the room left below the ceiling.
LEVEL_SHARE = 0.25
# After this many refused rounds in one level, the fixed order gives way to derandomised partitions.
PATIENCE = 16
# Those hold each round to 1 + ROUND_EPS of its share, and isolate up to MOST_HEAVY entries in each row.
ROUND_EPS, MOST_HEAVY = 0.5, 16


class Level(NamedTuple):
    """One contraction. The column at position p went into part p // size, with the sign signs[p]."""

    position: Array | None  # of each column, unless they stayed in order
    size: int
    signs: Array
    parts: Columns


def contractions(
    job: Job, potential: Potential, columns: Columns, method: str, rounds: int = ROUNDS
) -> Iterator[Level]:
    """The levels of "bootstrap", "paper" or "sqrt". Phi ends up over the last one's parts."""
    in_order = method == "bootstrap"
    for _ in range(1 if method == "sqrt" else MOST_LEVELS):
        n = columns.shape[1]
        if n <= FEW_COLUMNS:
            return
        # A round takes a part's length in turn, and the base case one step for each part.
        size = max(math.isqrt(n // rounds), 2) if method == "sqrt" else min(-(-n // FEW_COLUMNS), PART_SIZE)
        level = _contract(job, potential, columns, size, rounds, PATIENCE) if in_order else None
        if level is None:
            in_order, size = False, 1 << (size - 1).bit_length()
            level = _contract_evenly(job, potential, columns, size, min(rounds, size // 2))
        if level is None:
            return
        yield level
        columns = level.parts


def _contract_evenly(
    job: Job, potential: Potential, columns: Columns, size: int, rounds: int
) -> Level | None:
    """With at most size / 2 rounds, there are about half as many parts as columns even at worst."""
    position, slots = _lay_out(job, potential, columns, size, rounds)
    index = job.backend.xp.full(slots, -1, np.int64)
    index[position] = job.backend.xp.arange(len(position))
    level = _contract(job, potential, job.backend.take_columns(columns, index), size, rounds, math.inf)
    return level and level._replace(position=position)


def _lay_out(job: Job, potential: Potential, columns: Columns, size: int, rounds: int) -> Layout:
    """Theorem 5.1: rounds that share each row's weight evenly, cut into parts that isolate heavy entries."""
    xp = job.backend.xp
    round_of = partition_crudely(job, with_size_row(xp, square_loads(xp, columns)), rounds, ROUND_EPS)
    heavy = heavy_entries(xp, columns, potential.norm, MOST_HEAVY)
    return isolate(job, heavy, potential.weights.weight.astype(np.float64), round_of, rounds, size)


def _contract(
    job: Job, potential: Potential, columns: Columns, size: int, rounds: int, patience: float
) -> Level | None:
    """None, with Phi as it was, if the guard refuses a lone part or more than `patience` rounds."""
    backend, n, weights = job.backend, columns.shape[1], potential.weights
    merged, signs = room_for_parts(backend.xp, columns, size), backend.xp.empty(n, np.int8)
    guard, parts = Guard(potential, LEVEL_SHARE), merged.shape[1]

    def exchange(first: int, last: int, direction: int) -> None:
        """Put parts into Phi in place of their columns, or the reverse."""
        begin, end = first * size, min(last * size, n)
        potential.move(columns, None, begin, end, direction)
        potential.move(merged, None, first, last, -direction)
        potential.update(columns, begin, end)

    first, width = 0, (usual := -(-parts // rounds))
    edges = edges_of(columns, usual * size)
    while first < parts:
        k, before = first // usual, potential.value
        last, entries = min(first + width, (k + 1) * usual, parts), edges[k + 1] - edges[k]
        frozen = weights.rate, weights.weight.astype(np.float32)
        backend.contract_parts(columns, *frozen, signs, size, first, last, entries, job.salt, merged)
        exchange(first, last, 1)
        job.count(1, first / parts)
        if guard.admits(before, potential.value, last, parts):
            first, width = last, min(2 * width, usual)
        elif last - first > 1 and (patience := patience - 1) >= 0:
            exchange(first, last, -1)
            width = (last - first) // 2
        else:
            exchange(0, last, -1)
            return None
    return Level(None, size, signs, trimmed(merged))
