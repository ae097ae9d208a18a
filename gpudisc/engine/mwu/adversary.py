"""Inputs that defeat the fixed order. They mirror batches.py and rounds.py, and change with them."""

import numpy as np
import scipy.sparse as sp

from ...backends.cpu.reference import NumpyBackend
from ...backends.cpu.reference.arithmetic import scramble
from ..job import Job, logarithm
from .batches import STEP_BUDGET
from .rounds import PART_SIZE

# Batches are held to between half this size and this size.
BLOCK = 128
# Each column has an entry this large in a row of its own, so that no two columns cancel.
UNMATCHABLE = 16
# Rounds are held to fewer parts than this.
VICTIM_PARTS = 32


def against(method: str, n: int, heavy: bool, seed: int) -> sp.csr_array:
    job = Job(NumpyBackend(), seed, lambda done: None)
    visited = _against_batches(job, n, heavy) if method == "auto" else _against_rounds(n, heavy)
    return sp.csr_array(visited.tocsc()[:, job.backend.shuffle_columns(n, job.key)])


def _against_batches(job: Job, n: int, heavy: bool) -> sp.coo_array:
    """A column whose rows are untouched takes a hashed sign, which can be foreseen.

    Each batch longer than a block gets a row, in its last block, that agrees with all those signs. Half
    of the row agrees with the signs that the block gets in the end, so the foreseen course is kept.
    """
    share = logarithm(n) / STEP_BUDGET
    size, halvings = int(n * share), 0
    while size >> halvings > BLOCK:
        halvings += 1
    block = max(size >> halvings, 1)
    blocks = int(n - 2 * block / share) // block if halvings else 0
    # The step of each refused batch, and its last whole block. Block b is signed at step halvings + 2b.
    refused = [(step, (size >> step) // block - 1) for step in range(halvings)]
    refused += [(halvings + 2 * b - 1, b) for b in range(1, blocks)]
    row, column, entry = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for i, (step, b) in enumerate(refused):
        members, signs = np.arange(b * block, (b + 1) * block), []
        for attempt in step, halvings + 2 * b:
            signs.append(np.where(scramble(members, job.salt_of(attempt)).view(np.int32) >= 0, -1.0, 1.0))
        agreeing, differing = np.flatnonzero(signs[0] == signs[1]), np.flatnonzero(signs[0] != signs[1])
        count = min(len(agreeing), len(differing))
        chosen, magnitude = (
            np.r_[agreeing[:count], differing[:count]],
            np.where(np.arange(count) < 4 * heavy, 4, 1),
        )
        row.append(np.full(2 * count, i))
        column.append(members[chosen])
        entry.append(signs[0][chosen] * np.tile(magnitude, 2))
    cells = np.concatenate(row), np.concatenate(column)
    attacking = sp.coo_array((np.concatenate(entry), cells), shape=(max(len(refused), 1), n))
    return sp.vstack([attacking, UNMATCHABLE * sp.eye_array(n)])


def _against_rounds(n: int, heavy: bool) -> sp.coo_array:
    """A victim holds four neighbours from each of several neighbouring parts, so one round takes all of it.

    Other rows, repeated until they outweigh it, cancel only if each four take one sign. That multiplies
    the victim's variance by 4.
    """
    column = np.arange(n)
    victim = column // (VICTIM_PARTS * PART_SIZE) * (PART_SIZE // 4) + column % PART_SIZE // 4
    magnitude = np.where(heavy & (column // PART_SIZE % 8 == 0), 2.0, 1.0)
    victims = sp.coo_array((magnitude, (victim, column)))
    joined = column[column % 4 > 0]  # each with the column before it
    cells = np.tile(3 * victim[joined] + joined % 4 - 1, 2), np.r_[joined - 1, joined]
    joining = []
    for copy in range(3):  # they differ a little, or presolve would keep only one
        entry = magnitude[joined] * (1 + (joined // PART_SIZE + copy) % 3 / 8)
        joining.append(sp.coo_array((np.r_[entry, -entry], cells), shape=(3 * victims.shape[0], n)))
    return sp.vstack([victims, *joining])
