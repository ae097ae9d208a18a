"""The base case: give columns their final signs, in guarded batches or one at a time."""

from ...backends.array_types import (
    Signs,
)
from ...backends.interface import Columns
from ..job import Job, logarithm
from .potential import Guard, Potential

# A batch takes at least ln(n) / STEP_BUDGET of the remaining columns, so about this many steps sign all.
STEP_BUDGET = 400
# A batch takes at most this share of them, which leaves enough columns to correct it.
LARGEST_SHARE = 0.1
# This few columns are signed in turn: the last ones matter most, and batches would save few steps.
LAST_COLUMNS = 32
# A batch is too bold if Phi falls by less than this share of the first-order prediction.
EFFICIENCY = 0.6
# At this damping, dither only decides columns that have next to no gradient.
LEAST_DAMPING = 0.01
# After this many refused batches, the rest goes to derandomised partitions. Real inputs see up to 40.
PATIENCE = 128
# A call of the sequential kernel handles about this many entries, so that Ctrl-C is seen promptly.
TURN_ENTRIES = 2**20


def sign_in_turn(job: Job, potential: Potential, columns: Columns, signs: Signs, first: int) -> None:
    """Raghavan's method (Theorem 3.2) on the columns from `first` on."""
    n = columns.shape[1]
    stride = max(1, TURN_ENTRIES * n // max(columns.entries + n, 1))
    for begin in range(first, n, stride):
        end = min(begin + stride, n)
        job.backend.sign_in_turn(columns, potential.weights, signs, begin, end)
        job.report(end / n)
        job.count(in_turn=end - begin)


def sign_in_batches(job: Job, potential: Potential, columns: Columns, signs: Signs, patience: float) -> int:
    """Sign whole batches against frozen weights, and undo any batch that the guard refuses.

    Returns how many columns are signed: all, unless more than `patience` batches were refused.
    """
    n = columns.shape[1]
    guard, pace = Guard(potential, 1.0), _Pace(n)
    first, most = 0, n
    while n > STEP_BUDGET and n - first > LAST_COLUMNS:
        size, before = min(pace.next_size(n - first), most), potential.value
        last = first + size
        _try_batch(job, potential, pace, (columns, first, last), signs)
        if guard.admits(before, potential.value, last, n):
            first, most = last, min(2 * most, n)
            job.report(first / n)
            continue
        potential.move(columns, signs, first, last, -1)
        if size == 1:  # the exact comparison cannot fail
            job.backend.sign_in_turn(columns, potential.weights, signs, first, last)
            job.count()
        potential.update(moved=(columns, first, last))
        first, most = (last, 2) if size == 1 else (first, size // 2)
        patience -= 1
        if patience < 0:
            return first
    sign_in_turn(job, potential, columns, signs, first)
    return n


def _try_batch(
    job: Job, potential: Potential, pace: "_Pace", batch: tuple[Columns, int, int], signs: Signs
) -> None:
    (columns, first, last), before = batch, potential.value
    m, n = columns.shape
    # At damping 1, a batch of unrelated columns would just cancel an average row's sum.
    batch_variance = potential.spread * potential.spread * (last - first) / n
    dither = min(pace.damping * before / m * batch_variance, 2.0**61)
    job.backend.choose_signs(
        columns, potential.weights, signs, first, last, dither, job.salt_of(pace.tries), potential.totals
    )
    potential.move(columns, signs, first, last, 1)
    predicted = potential.update(moved=batch)
    pace.learn(gained=(before - potential.value) / max(before, 1), predicted=-predicted / max(before, 1))
    job.count()


class _Pace:
    """Chooses batch sizes. Where the step budget forbids smaller ones, it raises the dither instead.

    Alike columns all have the same gradient and overshoot together. Dither lets only a share of them,
    in proportion to its size, follow it.
    """

    def __init__(self, columns: int) -> None:
        self.damping, self.tries = LEAST_DAMPING, 0
        self._least_share = logarithm(max(columns, 1)) / STEP_BUDGET
        self._size = self._floor = 1.0
        self._gained = self._predicted = 0.0

    def next_size(self, left: int) -> int:
        self._floor = max(left * self._least_share, 1.0)
        self._size = min(max(self._size, self._floor), left * LARGEST_SHARE)
        return int(self._size)

    def learn(self, gained: float, predicted: float) -> None:
        self.tries += 1
        self._gained = self._gained / 2 + gained  # one step alone is too noisy when rows are few
        self._predicted = self._predicted / 2 + predicted
        if self._gained >= EFFICIENCY * self._predicted:
            if self.damping > LEAST_DAMPING:
                self.damping /= 1.1
            else:
                self._size *= 1.2
        elif self._size > self._floor:
            self._size *= 0.8
        else:
            self.damping = min(self.damping * 1.3, 2.0**31)
