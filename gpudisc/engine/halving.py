"""Crude partitions (Theorem 2.1, Lemmas 2.2 and 2.3). docs/derandomization.md has the proof."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.arrays import raise_to
from ..backends.interface import RISK_UNIT, Array, Columns, Weights, wide
from .columns import cells, for_entries, stacked, values_of
from .job import Job, logarithm
from .squares import sign_pairwise

# A load of 1, as a whole number. Loads lie between 0 and 1.
FULL = 2.0**30
# The walk's potential starts at 2, and long steps may take it here.
CEILING = 4.0


def count_loads(xp: Any, columns: Columns) -> Columns:
    return replace(columns, value=xp.full(len(columns.row), FULL, np.float32))


def square_loads(xp: Any, columns: Columns) -> Columns:
    """Each entry's square, as a share of the largest in its row."""
    size, largest = abs(values_of(xp, columns)), xp.ones(columns.shape[0], np.float32)
    raise_to(largest, columns.row, size)
    share = size / largest[columns.row]
    return replace(columns, value=xp.ceil(share * share * np.float32(FULL)))


def with_size_row(xp: Any, loads: Columns) -> Columns:
    n = loads.shape[1]
    ones = Columns((1, n), xp.arange(n + 1, dtype=np.int64), xp.zeros(n, np.int32), None)
    return stacked(xp, loads, count_loads(xp, ones))


def tolerance_for(eps: float, parts: int) -> float:
    """eta, such that a factor 1 + 2 eta at each halving stays below 1 + eps."""
    return min(eps / (1 + eps) / max(2 * (parts.bit_length() - 1), 1), 1 / 8)


def additive_term(rows: int, parts: int, eps: float) -> float:
    """The most by which a part's load exceeds (1 + eps) / parts of its row's."""
    eta = tolerance_for(eps, parts)
    return logarithm(8 * rows * parts) / (eta * (1 - 2 * eta))


def partition_crudely(job: Job, loads: Columns, parts: int, eps: float) -> Array:
    """A part for each column, by halving all parts at once. `parts` is a power of two."""
    xp = job.backend.xp
    label = xp.zeros(loads.shape[1], np.int64)
    for _ in range(parts.bit_length() - 1):
        loads, _, _ = cells(xp, loads, label & 1, 2)
        label = 2 * label + (halve(job, loads, tolerance_for(eps, parts)) < 0)
    return label


def halve(job: Job, loads: Columns, eta: float, longest_step: float = 1.0) -> Array:
    """Signs under which a row with total load mu sums to at most 2 eta mu + ln(16 m) / eta.

    All columns walk from 0 to +1 or -1. A step of the shortest length cannot raise the potential, and
    longer ones are tried first.
    """
    walk = _Walk(job, loads, eta)
    length, urge, value = longest_step, 1.0, 2.0
    while True:
        reach = job.backend.xp.minimum(1 - abs(walk.position), length)
        move = reach * walk.direction(reach)
        ends = walk.position + move, walk.position - move
        # The urge grows as the mean of what is left falls, which forces the walk to end.
        left = [int(((1 - end * end) * 2.0**31).astype(np.int64).sum()) for end in ends]
        urges = [urge * 2 * each / (sum(left) or 1) for each in left]
        weighed = [walk.weigh(end) for end in ends]
        after, side = min((weighed[k][0] + urges[k], k) for k in (0, 1))
        job.step()
        if after > max(value, CEILING) and length > walk.shortest_step:
            length /= 2
            continue
        if not left[side]:
            return ends[side].astype(np.int8)
        walk.position, walk.weight = ends[side], weighed[side][1]
        length, urge, value = min(2 * length, longest_step), urges[side], after


class _Walk:
    """Row i weighs cosh(rate_i sum_j load_ij x_j) exp(-rate_i eta sum_j load_ij x_j^2) at position x."""

    def __init__(self, job: Job, loads: Columns, eta: float) -> None:
        xp, (m, n) = job.backend.xp, loads.shape
        self._job, self._loads, self._eta = job, loads, eta
        reach = logarithm(16 * m) / eta
        total = job.backend.add_columns(loads, xp.ones(n)).astype(np.float64) / FULL
        self._rate = reach / xp.maximum(total, reach / eta) / FULL
        self.shortest_step = 2.0 ** -int(1.25 * reach).bit_length()  # it moves no exponent by more than 1
        self.position, self.weight = xp.zeros(n), xp.ones(m)

    def direction(self, reach: Array) -> Array:
        """Signs for a step that keep the weighted squares of the exponents' changes at their mean."""
        xp, loads, stake = self._job.backend.xp, self._loads, self.weight * self._rate * self._rate

        def times(factor: Array) -> Columns:
            return replace(
                loads, value=values_of(xp, loads) * for_entries(xp, factor.astype(np.float32), loads.start)
            )

        if not self.position.any():
            return sign_pairwise(self._job, times(reach), stake)
        both = stacked(xp, times(reach), times(reach * self.position))
        return sign_pairwise(self._job, both, xp.concatenate([stake, 2 * self._eta * stake]))

    def weigh(self, position: Array) -> tuple[float, Array]:
        """The mean weight, and all weights."""
        backend, xp, (m, n) = self._job.backend, self._job.backend.xp, self._loads.shape
        state, totals, scale = xp.empty((m, 2), np.int64), xp.zeros(4, np.int64), 2.0**57 / m
        state[:, 0] = backend.add_columns(self._loads, position)
        spent = backend.add_columns(self._loads, position * position).astype(np.float64)
        state[:, 1] = (spent * self._rate * (-self._eta / RISK_UNIT)).astype(np.int64)
        rows = xp.zeros(m, np.int64), xp.zeros(m, np.float32)
        weights = Weights(scale, self._rate.astype(np.float32), state, *rows)
        backend.reweigh(self._loads, weights, 0, n, totals)
        return wide(*totals.tolist()[:2]) * 2.0**-57, weights.weight.astype(np.float64) / scale
