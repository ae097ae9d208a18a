"""The kernels on a CPU, with everything left to chance that a GPU leaves open.

That is the order of the entries in a column, the order of a step's proposals, the number of teams, the size
of a chunk, the spare capacity of copied columns, and the number of steps between two looks at a sweep.
"""

from collections import Counter
from contextlib import contextmanager
from unittest import mock

import numpy as np

from gpudisc.backends import choice, kernels
from gpudisc.backends.cpu.native import NativeBackend
from gpudisc.backends.launcher import Kind
from gpudisc.backends.steering import Sweep

MOST_TEAMS = 24
PROPOSAL_WORDS = 4


class DisorderedBackend(NativeBackend):
    def __init__(self, generator, launches):
        super().__init__(threads=1)
        self._generator = generator
        self._launches = launches

    def most_teams(self):
        return MOST_TEAMS

    def _tasks(self, work):
        if work.copies > 1 or work.kind is Kind.ALONE:
            return super()._tasks(work)
        return int(self._generator.integers(1, MOST_TEAMS + 1))

    def chunk_entries(self, entries):
        return entries // int(self._generator.integers(1, 60)) + 1

    def capacity_for(self, start, most):
        return most

    def launch(self, kernel, work, *arguments):
        self._launches[kernel] += 1
        super().launch(kernel, work, *arguments)

    def repeat(self, step, state, columns, likely):
        for _ in range(self._generator.integers(1, 2 * likely + 1)):
            if state[0] == state[1]:
                return
            for kernel, work, arguments in step:
                self.launch(kernel, work, *arguments)
                if kernel == "claim_rows":
                    self._shuffle_proposals(arguments[-2], state)

    def transpose(self, *arguments):
        columns = super().transpose(*arguments)
        self._shuffle_entries(columns, 0, columns.shape[1])
        return columns

    def merge_parts(self, columns, indptr, signs, frozen, out, first):
        super().merge_parts(columns, indptr, signs, frozen, out, first)
        self._shuffle_entries(out, first, first + len(indptr) - 1)

    def _shuffle_entries(self, columns, first, last):
        start = columns.start[first : last + 1]
        column = np.arange(last - first).repeat(np.diff(start))
        order = start[0] + np.argsort(column + self._generator.random(len(column)) / 2)
        for array in columns.row, columns.value:
            if array is not None:
                array[start[0] : start[-1]] = array[order]

    def _shuffle_proposals(self, proposals, state):
        sweep = Sweep(columns=0, left=0, steps_left=0, salt=0, window=0.0)
        sweep.read(state)
        listed = proposals[: PROPOSAL_WORDS * sweep.listed].reshape(-1, PROPOSAL_WORDS)
        listed[:] = self._generator.permutation(listed)


@contextmanager
def disorder(seed):
    """Within the block, "native" is that backend. Yields the launches of each kernel so far."""
    generator, launches = np.random.default_rng(seed), Counter()
    with (
        mock.patch.object(choice, "NativeBackend", lambda threads: DisorderedBackend(generator, launches)),
        mock.patch.object(kernels, "DIRECT_SLOTS", 0 if seed % 2 else 2**30),
    ):
        yield launches
