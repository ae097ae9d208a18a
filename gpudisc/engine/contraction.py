"""The paper's bootstrap (Sections 4 and 5): contract parts to single columns, in MWU rounds."""

from typing import NamedTuple

import numpy as np

from ..backends.interface import Array, Columns
from .job import Job
from .potential import Guard, Potential

# A part's columns are merged in turn by one team; longer parts would make rounds slow.
PART_SIZE = 32
# Enough for the weights to correct a round's drift, and for its tables to be small beside the matrix.
ROUNDS = 16
# The recursion ends here, and the base case signs these in turn.
FEW_COLUMNS = 32
# Each level may use this share of the room left below the ceiling. There are at most six levels.
LEVEL_SHARE = 0.25


class Level(NamedTuple):
    """One contraction: column j went into part j // size with the sign signs[j]."""

    size: int
    signs: Array


def contract(job: Job, potential: Potential, columns: Columns) -> tuple[Level, Columns] | None:
    """One level, and its parts as columns. None, with Phi as it was, if the guard refuses a lone part."""
    backend, (m, n) = job.backend, columns.shape
    xp = backend.xp
    size = min(-(-n // FEW_COLUMNS), PART_SIZE)
    parts = -(-n // size)
    room = min(len(columns.row), m * parts)
    merged = Columns(
        (m, parts), xp.zeros(parts + 1, np.int64), xp.empty(room, np.int32), xp.empty(room, np.float32)
    )
    signs = xp.empty(n, np.int8)
    guard = Guard(potential, LEVEL_SHARE)

    def exchange(first: int, last: int, direction: int) -> None:
        """Put parts into Phi in place of their columns, or the reverse."""
        begin, end = first * size, min(last * size, n)
        potential.move(columns, None, begin, end, direction)
        potential.move(merged, None, first, last, -direction)
        potential.update(columns, begin, end)

    first, width = 0, (usual := -(-parts // ROUNDS))
    edges = columns.start[:: usual * size].tolist() + columns.start[-1:].tolist()  # of the usual rounds
    while first < parts:
        k, before = first // usual, potential.value
        last, entries = min(first + width, (k + 1) * usual, parts), edges[k + 1] - edges[k]
        backend.contract_parts(
            columns, potential.weights, signs, size, first, last, entries, job.salt, merged
        )
        exchange(first, last, 1)
        job.count(1, first / parts)
        if guard.admits(before, potential.value, last, parts):
            first, width = last, min(2 * width, usual)
        elif last - first > 1:
            exchange(first, last, -1)
            width = (last - first) // 2
        else:
            exchange(0, last, -1)
            return None
    used = merged.start[parts].item()
    assert merged.value is not None
    return Level(size, signs), Columns(merged.shape, merged.start, merged.row[:used], merged.value[:used])
