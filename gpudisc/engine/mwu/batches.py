"""The base case: give columns their final signs, in guarded batches or one at a time.

A batch is an MWU round whose parts have one column each. They all decide at once against frozen weights,
and then the weights are updated.
"""

from ...backends.array_types import Signs
from ...backends.interface import Columns, wide
from ...backends.steering import CEILING, Batching
from ..job import Job, logarithm
from .potential import Guard, Potential

# A batch takes at least ln(n) / STEP_BUDGET of the remaining columns, so about this many steps sign all.
STEP_BUDGET = 400
# After this many refused batches, the pairwise method signs the rest. Real inputs see up to 40. That limits
# the steps too: a batch falls short of its share only for log2(n) steps after a refusal.
PATIENCE = 128
# A call of the sequential kernel handles about this many entries, so that Ctrl-C is seen promptly. Each
# call counts as a step, so this is the same on every backend.
ENTRIES_AT_ONCE = 2**20
# Measured on a CPU: signing an entry costs as much as scoring this many.
SIGNING_WORK = 4


def sign_in_turn(job: Job, potential: Potential, columns: Columns, signs: Signs, first: int) -> None:
    """Raghavan's method (Theorem 3.2) on the columns from `first` on."""
    n = columns.shape[1]
    stride = max(1, ENTRIES_AT_ONCE * n // max(columns.entries + n, 1))
    for begin in range(first, n, stride):
        end = min(begin + stride, n)
        job.backend.sign_in_turn(columns, potential.weights, signs, begin, end)
        job.report(end / n)
        job.count(in_turn=end - begin, work=SIGNING_WORK * columns.entries * (end - begin) // n)


def sign_in_batches(
    job: Job,
    potential: Potential,
    columns: Columns,
    signs: Signs,
    patience: float,
    *,
    among: int | None = None,
) -> int:
    """Sign whole batches against frozen weights, and undo any batch that the guard refuses.

    Returns how many columns are signed: all, unless more than `patience` batches were refused. If others
    were signed before these, `among` counts them all.
    """
    n, first = columns.shape[1], 0
    if n > STEP_BUDGET:
        batching = plan_batches(job, potential, columns, patience, among=among or n)
        while batching.is_running:
            take_batches(job, potential, columns, signs, batching)
        if batching.patience < 0:
            return batching.first
        first = batching.first
    sign_in_turn(job, potential, columns, signs, first)
    return n


def plan_batches(
    job: Job, potential: Potential, columns: Columns, patience: float, *, among: int
) -> Batching:
    (m, n), guard = columns.shape, Guard.of(potential.value, share=1.0, items=columns.shape[1])
    high, low = divmod(potential.value, 2**32)
    batching = Batching(
        columns=n,
        most=n,
        patience=int(min(patience, 2**62)),
        salt=job.salt_of(0),
        least_share=logarithm(among) / STEP_BUDGET,
        variance=potential.lambda_ * potential.lambda_ / among / m,
        allowance=min(guard.start, CEILING),
        allowance_per_column=guard.allowance_per_item,
        high=high,
        low=low,
    )
    batching.plan()
    return batching


def take_batches(job: Job, potential: Potential, columns: Columns, signs: Signs, batching: Batching) -> None:
    """One or more, as the backend likes."""
    tries, first = batching.tries, batching.first
    job.backend.sign_batches(columns, potential.weights, signs, batching)
    potential.value = wide(batching.high, batching.low)
    job.report(batching.first / batching.columns)
    entries = columns.entries * (batching.first - first) // batching.columns
    job.count(steps=batching.tries - tries, work=SIGNING_WORK * entries)
    if not batching.most:  # a lone column was refused, and the exact comparison cannot fail
        column = batching.first
        job.backend.sign_in_turn(columns, potential.weights, signs, column, column + 1)
        job.count()
        potential.update(moved=(columns, column, column + 1))
        batching.high, batching.low = divmod(potential.value, 2**32)
        batching.first, batching.most = column + 1, 2
        batching.plan()
