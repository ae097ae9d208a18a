"""Crude partitions (Theorem 2.1, Lemmas 2.2 and 2.3). docs/derandomization.md has the proof.

Loads lie between 0 and 1, and a load of 1 is stored as ONE.
"""

from dataclasses import replace

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import raise_to, repeated
from ...backends.interface import ONE, RISK_UNIT, Columns, Weights, wide
from ...backends.memory import library_of
from ..columns import cells, stacked, values_of
from ..job import Job, logarithm
from .averages import sign_pairwise

# The walk's potential starts at 2, and long steps may take it here.
CEILING = 4.0


def count_loads(columns: Columns) -> Columns:
    """A load of 1 for each entry."""
    return replace(columns, value=None)


def square_loads(columns: Columns) -> Columns:
    """Each entry's square, as a share of the largest in its row."""
    xp = library_of(columns.row)
    size, largest = abs(values_of(columns)), xp.ones(columns.shape[0])
    raise_to(largest, columns.row, size)
    share = size / largest[columns.row]
    return replace(columns, value=xp.ceil(share * share * ONE))


def with_size_row(loads: Columns) -> Columns:
    xp, n = library_of(loads.row), loads.shape[1]
    return stacked(loads, Columns((1, n), xp.arange(n + 1, dtype=np.int64), xp.zeros(n, np.int32), None))


def tolerance_for(eps: float, parts: int) -> float:
    """eta, such that a factor 1 + 2 eta at each halving stays below 1 + eps."""
    return min(eps / (1 + eps) / max(2 * (parts.bit_length() - 1), 1), 1 / 8)


def additive_term(rows: int, parts: int, eps: float) -> float:
    """The most by which a part's load exceeds (1 + eps) / parts of its row's."""
    eta = tolerance_for(eps, parts)
    return logarithm(8 * rows * parts) / (eta * (1 - 2 * eta))


def partition_crudely(job: Job, loads: Columns, parts: int, eps: float) -> Int64s:
    """A part for each column, by halving all parts at once. `parts` is a power of two."""
    xp = job.backend.xp
    label = xp.zeros(loads.shape[1], np.int64)
    for _ in range(parts.bit_length() - 1):
        loads, _, _ = cells(loads, label & 1, 2)
        label = 2 * label + (halve(job, loads, tolerance_for(eps, parts)) < 0)
    return label


def halve(job: Job, loads: Columns, eta: float, longest_step: float = 1.0) -> Signs:
    """Signs under which a row with total load mu sums to at most 2 eta mu + ln(16 m) / eta.

    All columns walk from 0 to +1 or -1. A step of the shortest length cannot raise the potential, and
    longer ones are tried first.
    """
    walk = _RandomWalk(job, loads, eta)
    length, clock, value = longest_step, 1.0, 2.0
    while True:
        reach = job.backend.xp.minimum(1 - abs(walk.position), length)
        move = reach * walk.direction(reach).astype(np.float64)
        ends = walk.position + move, walk.position - move
        # This term of the potential grows while what is left does not fall, which forces the walk to end.
        left = [int(((1 - end * end) * 2.0**31).astype(np.int64).sum()) for end in ends]
        clocks = [clock * 2 * each / (sum(left) or 1) for each in left]
        weighed = [walk.weigh(end) for end in ends]
        after, side = min((weighed[k][0] + clocks[k], k) for k in (0, 1))
        job.count()
        if after > max(value, CEILING) and length > walk.shortest_step:
            length /= 2
            continue
        if not left[side]:
            return ends[side].astype(np.int8)
        walk.position, walk.weight = ends[side], weighed[side][1]
        length, clock, value = min(2 * length, longest_step), clocks[side], after


class _RandomWalk:
    """Row i weighs cosh(rate_i sum_j load_ij x_j) exp(-rate_i eta sum_j load_ij x_j^2) at position x."""

    def __init__(self, job: Job, loads: Columns, eta: float) -> None:
        xp, (m, n) = job.backend.xp, loads.shape
        self._job, self._loads, self._eta = job, loads, eta
        reach = logarithm(16 * m) / eta
        total = job.backend.add_columns(loads, xp.ones(n)).astype(np.float64) / ONE
        self._rate = reach / xp.maximum(total, reach / eta) / ONE
        self.shortest_step = 2.0 ** -int(1.25 * reach).bit_length()  # it moves no exponent by more than 1
        self.position, self.weight = xp.zeros(n), xp.ones(m)

    def direction(self, reach: Float64s) -> Signs:
        """Signs for a step that keep the weighted squares of the exponents' changes at their mean."""
        xp, loads, importance = self._job.backend.xp, self._loads, self.weight * self._rate * self._rate

        def times(factor: Float64s) -> Columns:
            return replace(loads, value=values_of(loads) * repeated(factor, loads.start, loads.entries))

        if not self.position.any():
            return sign_pairwise(self._job, times(reach), importance)
        both = stacked(times(reach), times(reach * self.position))
        return sign_pairwise(self._job, both, xp.concatenate([importance, 2 * self._eta * importance]))

    def weigh(self, position: Float64s) -> tuple[float, Float64s]:
        """The mean weight, and all weights."""
        backend, xp, m = self._job.backend, self._job.backend.xp, self._loads.shape[0]
        state, totals, units = xp.empty((m, 2), np.int64), xp.zeros(4, np.int64), 2.0**57 / m
        state[:, 0] = backend.add_columns(self._loads, position)
        spent = backend.add_columns(self._loads, position * position).astype(np.float64)
        state[:, 1] = (spent * self._rate * (-self._eta / RISK_UNIT)).astype(np.int64)
        rate, weight, slope = self._rate.astype(np.float32), xp.zeros(m, np.int64), xp.zeros(m, np.float32)
        weights = Weights(units=units, rate=rate, state=state, weight=weight, slope=slope)
        backend.reweigh(weights, totals)
        return wide(*totals.tolist()[:2]) * 2.0**-57, weights.weight.astype(np.float64) / units
