"""The potential Phi and its guard. docs/algorithm.md proves the bound from what is enforced here."""

import numpy as np

from ..backends.interface import Array, Columns, Weights, wide
from .job import Instance, Job

# Phi starts below 4 m^2, and the bound holds while it is below 8 m^2. Parallel steps may take it
# to 5.6 m^2; the rest pays for rounding.
CEILING_PER_ROW_SQUARED = 5.6
CEILING = 2**60  # the same in the units of the weights


class Potential:
    """Phi over the current columns, all unsigned at first."""

    def __init__(self, job: Job, instance: Instance, scale: float | None = None) -> None:
        xp, (m, n) = job.backend.xp, instance.columns.shape
        self._backend, self.norm, self.spread = job.backend, instance.norm, instance.spread
        self.totals = xp.zeros(4, np.int64)
        self.weights = Weights(
            scale=scale or CEILING / (CEILING_PER_ROW_SQUARED * m * m),
            rate=(instance.spread / instance.norm).astype(np.float32),
            state=xp.zeros((m, 2), np.int64),
            weight=xp.zeros(m, np.int64),
            lean=xp.zeros(m, np.float32),
        )
        self.value = 0
        if instance.offset is not None:
            self.weights.state[:, 0] = instance.offset
        if instance.columns.value is None and instance.count is not None:
            self.weights.state[:, 1] = instance.count
            self.update(instance.columns, 0, n)
        else:
            self.restart(instance.columns)

    def restart(self, unsigned: Columns) -> None:
        """Keep the sums, and take the risk from these columns."""
        self.weights.state[:, 1] = 0
        self.move(unsigned, None, 0, unsigned.shape[1], -1)
        self.update(unsigned, 0, unsigned.shape[1])

    def move(self, columns: Columns, signs: Array | None, first: int, last: int, direction: int) -> None:
        self._backend.move_columns(columns, self.weights, signs, first, last, direction)

    def update(self, columns: Columns, first: int, last: int) -> int:
        """Evaluate Phi after these columns moved. Returns the change that was predicted, if any."""
        self._backend.reweigh(columns, self.weights, first, last, self.totals)
        totals = self.totals.tolist()
        self.totals.fill(0)
        self.value += wide(*totals[:2])
        return wide(*totals[2:])


class Guard:
    """Spreads a share of the room below the ceiling over the steps of one phase."""

    def __init__(self, potential: Potential, share: float) -> None:
        self._start = potential.value
        self._room = int(max(CEILING - potential.value, 0) * share)

    def admits(self, before: int, after: int, done: int, total: int) -> bool:
        """Whether a step that completes `done` of the phase's `total` may stand."""
        return after <= max(before, min(self._start + self._room * done // total, CEILING))
