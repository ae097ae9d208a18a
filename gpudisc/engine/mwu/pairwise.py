"""The method whose depth is proven: halve the number of columns, level by level, by a guarded walk.

A level replaces each pair of columns (a, b) by a + y b, with a sign y for each pair. Since
cosh(a + y b) = cosh a cosh b (1 + y tanh a tanh b), that multiplies each row's weight by one factor for each
pair. So Phi is linear in each y, is also defined for y in [-1, 1], and has its old value at 0. A walk from
there finds signs under which it hardly rises. docs/method.md has the proof.
"""

import math
from dataclasses import replace

import numpy as np

from ...backends.array_types import Float32s, Float64s, Int64s, Signs
from ...backends.interface import Columns, Weights
from ...backends.steering import CEILING
from ..coarsening.level import Level, composed, project
from ..coarsening.merging import MERGE_WORK, Chunker, even_indptr, merge
from ..columns import side_by_side
from ..job import Job, logarithm
from .averages import sign_pairwise
from .batches import sign_in_turn
from .guarded_walk import Point, Schedule, walk_to_corner
from .potential import Potential, weighed

# These levels may take Phi to 6.3 m^2. So they have room even after other steps have used up all of theirs.
PAIRS_CEILING = CEILING + CEILING // 8
# An estimate: weighing an overlap costs a CPU as much as scoring this many entries.
OVERLAP_WORK = 4


def sign_in_pairs(job: Job, potential: Potential, columns: Columns, signs: Signs) -> None:
    """Fill in the `signs` of the potential's unsigned columns, in polylogarithmic depth."""
    potential.stop_counting()
    before = potential.snapshot()
    joined = _joined_into_one(job, potential, columns)

    last_sign = job.backend.xp.ones(1, np.int8)
    potential.add_risk(columns, -1)
    potential.add_risk(joined.columns)
    sign_in_turn(job, potential, joined.columns, last_sign, first=0)
    potential.update()
    if potential.value <= PAIRS_CEILING:
        signs[:] = project(job, [joined], last_sign)
    else:  # only rounding errors can cause this, and the bound on the rows must not depend on them
        potential.restore(before)
        sign_in_turn(job, potential, columns, signs, first=0)


def _joined_into_one(job: Job, potential: Potential, columns: Columns) -> Level:
    """Join the columns in pairs until one is left. Each halving may raise Phi by the same amount."""
    xp, n = job.backend.xp, columns.shape[1]
    halvings = (n - 1).bit_length()
    room = (PAIRS_CEILING - potential.value) / max(halvings, 1)
    joined = Level(columns, cluster=xp.arange(n, dtype=np.int32), parity=xp.ones(n, np.int8))
    weights, value = potential.weights, potential.value
    for done in range(halvings):
        pairs = PairSigns(job, overlaps_of(job, joined.columns, weights.rate), weights, value)
        proven = walk_to_corner(job, pairs, Schedule.of(pairs, base=potential.value + done * room, room=room))
        corner = min(proven, pairs.greedy_corner(), key=lambda each: each.potential)
        joined = composed(job, joined, _joined_in_pairs(job, joined.columns, corner.signs()))
        weights = replace(weights, state=pairs.state_at(corner.position), weight=corner.weight)
        value = corner.potential
        job.levels = max(job.levels, done + 1)
        job.report((done + 1) / halvings)
    return joined


def overlaps_of(job: Job, columns: Columns, rate: Float32s) -> Columns:
    """Return a column for each pair of neighbouring columns, with an entry in each row that the two share.

    That entry is the *odds* of overlaps.cu, and says how much the pair's sign matters to the row's weight.
    """
    xp, n = job.backend.xp, columns.shape[1]
    indptr, unused_signs = even_indptr(xp, n - n % 2, size=2), xp.empty(n, np.int8)
    chunks = Chunker(job, columns, indptr, unused_signs, order=None, stops=[0, n // 2]).chunks()
    overlaps = side_by_side([job.backend.find_overlaps(chunk.members, rate) for chunk in chunks])
    job.count(work=MERGE_WORK * columns.entries)
    return overlaps


def _joined_in_pairs(job: Job, columns: Columns, relative_signs: Signs) -> Level:
    """Return the level that joins neighbours with these signs. An odd last column stays as it is."""
    xp, n = job.backend.xp, columns.shape[1]
    indptr, signs = even_indptr(xp, n, size=2), xp.ones(n, np.int8)
    signs[1::2] = relative_signs
    return Level.of(merge(job, columns, indptr, signs), indptr, signs)


class PairSigns:
    """The landscape of one level: Phi as a function of the pairs' signs. overlaps.cu has the formulas."""

    def __init__(self, job: Job, overlaps: Columns, weights: Weights, potential: int) -> None:
        self._job, self._overlaps, self._weights = job, overlaps, weights
        self.centre = Point(job.backend.xp.zeros(overlaps.shape[1]), weights.weight, potential)
        # Fact 1 of the proof: a row's slopes add up to at most the logarithm of its weight, and so of Phi.
        self.sensitivity = max(logarithm(int(potential / weights.units) + 1), 1.0)

    def state_at(self, position: Float64s) -> Int64s:
        """Return each row's sum and risk. Only the risks depend on the position."""
        backend, state = self._job.backend, self._weights.state.copy()
        risks = replace(self._overlaps, value=backend.weigh_overlaps(self._overlaps, position))
        state[:, 1] += backend.add_columns(risks, backend.xp.ones(len(position)))
        self._job.count(steps=0, work=OVERLAP_WORK * risks.entries + len(state))
        return state

    def at(self, position: Float64s) -> Point:
        state, rate, units = self.state_at(position), self._weights.rate, self._weights.units
        return Point(position, *weighed(self._job.backend, state, rate=rate, units=units))

    def direction(self, point: Point) -> Signs:
        return sign_pairwise(self._job, self._slopes_at(point), point.weight.astype(np.float64))

    def safe_length(self, growth: float) -> float:
        """Fact 2 of the proof: Phi grows by at most 1 + x^4 / 23, where x = length sensitivity <= 1."""
        return min(math.sqrt(23 * growth) / self.sensitivity, 1.0) / self.sensitivity

    def greedy_corner(self) -> Point:
        """Return the corner at which each pair has the sign that would be best if it moved alone.

        Nothing is proven of it. But the walk only keeps Phi from rising, and this lets alike columns cancel.
        """
        backend, centre = self._job.backend, self.centre
        weight_shares = centre.weight.astype(np.float64) / max(centre.potential, 1)
        gradient = backend.add_rows(self._slopes_at(centre), weight_shares.astype(np.float32))
        self._job.count()
        return self.at(backend.xp.where(gradient > 0, -1.0, 1.0))

    def _slopes_at(self, point: Point) -> Columns:
        return replace(self._overlaps, value=self._job.backend.slope_overlaps(self._overlaps, point.position))
