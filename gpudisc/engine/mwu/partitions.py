"""Crude partitions (Theorem 2.1, Lemmas 2.2 and 2.3). docs/derandomization.md has the proof.

Loads lie between 0 and 1, and a load of 1 is stored as ONE.
"""

from dataclasses import replace

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import raise_to, repeated
from ...backends.interface import ONE, RISK_UNIT, Columns
from ...backends.memory import library_of
from ..columns import cells, stacked, values_of
from ..job import Job, logarithm
from .averages import sign_pairwise
from .guarded_walk import Point, Schedule, walk_to_corner
from .potential import weighed

# The rows' mean weight at the start of a halving, in the units of the weights. It may grow fourfold.
MEAN_WEIGHT = 2.0**57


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


def halve(job: Job, loads: Columns, eta: float) -> Signs:
    """Return signs under which a row with the total load mu sums to at most 2 eta mu + ln(16 m) / eta."""
    halves = Halves(job, loads, eta)
    schedule = Schedule.of(halves, base=MEAN_WEIGHT, room=3 * MEAN_WEIGHT)
    return walk_to_corner(job, halves, schedule).signs()


class Halves:
    """The landscape of a halving, with a coordinate x_j for each column. F is the rows' mean weight.

    Row i weighs cosh(rate_i sum_j load_ij x_j) exp(-rate_i eta sum_j load_ij x_j^2).
    """

    def __init__(self, job: Job, loads: Columns, eta: float) -> None:
        xp, (m, n) = job.backend.xp, loads.shape
        self._job, self._loads, self._eta = job, loads, eta
        self.sensitivity = logarithm(16 * m) / eta  # no row's rate times its total load is more
        total = job.backend.add_columns(loads, xp.ones(n)).astype(np.float64) / ONE
        self._rate = self.sensitivity / xp.maximum(total, self.sensitivity / eta) / ONE
        self.centre = self.at(xp.zeros(n))

    def at(self, position: Float64s) -> Point:
        backend, m = self._job.backend, self._loads.shape[0]
        state = backend.xp.empty((m, 2), np.int64)
        state[:, 0] = backend.add_columns(self._loads, position)
        spent = backend.add_columns(self._loads, position * position).astype(np.float64)
        state[:, 1] = (spent * self._rate * (-self._eta / RISK_UNIT)).astype(np.int64)
        rate = self._rate.astype(np.float32)
        return Point(position, *weighed(backend, state, rate=rate, units=MEAN_WEIGHT / m))

    def direction(self, point: Point) -> Signs:
        """Return signs that keep the weighted squares of the exponents' changes at their mean."""
        xp, loads, reach = self._job.backend.xp, self._loads, 1 - abs(point.position)
        importance = point.weight.astype(np.float64) * self._rate * self._rate

        def times(factor: Float64s) -> Columns:
            return replace(loads, value=values_of(loads) * repeated(factor, loads.start, loads.entries))

        if point is self.centre:
            return sign_pairwise(self._job, times(reach), importance)
        both = stacked(times(reach), times(reach * point.position))
        return sign_pairwise(self._job, both, xp.concatenate([importance, 2 * self._eta * importance]))

    def safe_length(self, growth: float) -> float:
        """A step of this length moves no exponent by more than 1, and then the mean of F cannot rise."""
        return 1 / (1.25 * self.sensitivity)
