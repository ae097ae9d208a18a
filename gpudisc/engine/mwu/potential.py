"""The potential Phi and its guard. docs/method.md proves the bound from what is enforced here."""

import itertools
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ...backends.array_types import Float32s, Int64s, Signs
from ...backends.arrays import read_back
from ...backends.interface import Backend, Columns, Weights, wide
from ...backends.steering import CEILING, admits
from ..columns import squared_norms
from ..job import Job, lambda_for
from ..problem import SignProblem

# Phi starts below 4 m^2, and the bound holds while it is below 8 m^2. Rounds and batches may take it to
# 5.6 m^2, which is CEILING in the units of the weights. The rest is for the pairwise method and rounding.
CEILING_PER_ROW_SQUARED = 5.6


class Snapshot(NamedTuple):
    """A copy of the potential's state, from which a refused step can be undone."""

    weights: Weights
    value: int
    changes: list[Int64s]


class Potential:
    """The potential Phi over the current columns, all unsigned at first. It proves |sum| <= lambda_ norm."""

    def __init__(
        self, job: Job, problem: SignProblem, *, lambda_: float | None = None, units: float | None = None
    ) -> None:
        """Begin with no column signed. The problem's norms must allow for its offset; see `covering`."""
        assert problem.norm is not None
        xp, m = job.backend.xp, problem.columns.shape[0]
        self._backend, self.norm, self.lambda_ = job.backend, problem.norm, lambda_ or lambda_for(m)
        self._uncovered: Int64s | int = 0
        self._value = 0
        self.changes: list[Int64s] = []  # to that value, in two words each, which are still on the device
        self.weights = Weights(
            units=units or CEILING / (CEILING_PER_ROW_SQUARED * max(m, 1) ** 2),
            rate=(self.lambda_ / problem.norm).astype(np.float32),
            state=xp.zeros((m, 2), np.int64),
            weight=xp.zeros(m, np.int64),
            slope=xp.zeros(m, np.float32),
            is_counting=problem.columns.value is None,
        )
        if problem.offset is not None:
            self.weights.state[:, 0] = problem.offset
        if self.weights.is_counting and problem.count is not None:
            self.weights.state[:, 1] = problem.count
        else:
            self.add_risk(problem.columns)
        self.update()

    @classmethod
    def covering(cls, job: Job, problem: SignProblem) -> Self:
        """Return a potential for any offset. It takes on as much of that as the columns could cancel."""
        xp, lambda_ = job.backend.xp, lambda_for(problem.columns.shape[0])
        sigma = problem.norm if problem.norm is not None else xp.sqrt(squared_norms(job, problem.columns) + 1)
        if problem.offset is None:
            return cls(job, replace(problem, norm=sigma))
        # Phi starts in bounds if lambda |offset| / norm + lambda^2 sigma^2 / 2 norm^2 <= lambda^2 / 2.
        carried = xp.minimum(abs(problem.offset) / lambda_, sigma)
        norm = carried + xp.sqrt(carried * carried + sigma * sigma)
        covered = (xp.where(problem.offset < 0, -carried, carried) * lambda_).astype(np.int64)
        potential = cls(job, replace(problem, norm=norm, offset=covered))
        potential._uncovered = problem.offset - covered
        return potential

    def move_to(self, backend: Backend) -> None:
        """Go on with another backend, which works on the same arrays."""
        self._backend = backend

    def sums(self) -> Int64s:
        """Return the offset plus the columns that have their signs."""
        return self.weights.state[:, 0] + self._uncovered

    def add_risk(self, columns: Columns, direction: int = 1) -> None:
        self.move(columns, None, 0, columns.shape[1], -direction)

    def stop_counting(self) -> None:
        """Turn counts of unsigned ones into risks, so that columns with other entries can join."""
        if self.weights.is_counting:
            xp, m = self._backend.xp, len(self.norm)
            count = self.weights.state[:, 1].copy()
            self.weights = replace(self.weights, is_counting=False)
            self.weights.state[:, 1] = 0
            self.add_risk(Columns((m, 1), xp.arange(2) * m, xp.arange(m, dtype=np.int32), None))
            self.weights.state[:, 1] *= count
            self.update()

    def move(self, columns: Columns, signs: Signs | None, first: int, last: int, direction: int) -> None:
        self._backend.move_columns(columns, self.weights, signs, first, last, direction)

    def update(self, moved: tuple[Columns, int, int] | None = None) -> None:
        """Evaluate Phi after a range of the columns has moved, or after any have."""
        self.changes.append(self._backend.xp.zeros(2, np.int64))
        self._backend.reweigh(self.weights, self.changes[-1], moved)

    def course(self, changes: list[list[int]]) -> list[int]:
        """Return Phi before the `changes`, as the host has read them, and after each of them."""
        values = list(itertools.accumulate((wide(*change) for change in changes), initial=self._value))
        self.value = values[-1]
        return values

    @property
    def value(self) -> int:
        return self.course(read_back(*self.changes))[-1] if self.changes else self._value

    @value.setter
    def value(self, value: int) -> None:
        self._value, self.changes = value, []

    def snapshot(self) -> Snapshot:
        """Return a copy of the present state."""
        now = self.weights
        copy = replace(now, state=now.state.copy(), weight=now.weight.copy(), slope=now.slope.copy())
        return Snapshot(copy, self._value, list(self.changes))

    def restore(self, snapshot: Snapshot) -> None:
        self.weights, self._value, self.changes = snapshot


def weighed(backend: Backend, state: Int64s, *, rate: Float32s, units: float) -> tuple[Int64s, int]:
    """Return the weights of rows that have these sums and risks, and the total of the weights."""
    xp, m = backend.xp, len(rate)
    weights = Weights(units, rate, state, weight=xp.zeros(m, np.int64), slope=xp.zeros(m, np.float32))
    total = xp.zeros(2, np.int64)
    backend.reweigh(weights, total)
    return weights.weight, wide(*total.tolist())


class Guard(NamedTuple):
    """The rule that spreads a share of the headroom below the ceiling evenly over the items of one phase."""

    start: int
    allowance_per_item: int

    @classmethod
    def of(cls, start: int, *, share: float, items: int) -> Self:
        return cls(start, int(max(CEILING - start, 0) * share) // max(items, 1))

    def admits(self, before: int, after: int, done: int) -> bool:
        """Return whether a step that completes `done` of the items may stand."""
        return admits(before, after, self.start + self.allowance_per_item * done)
