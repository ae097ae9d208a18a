"""Choosing the few columns that should cross between paired parts, when each move counts.

Some columns *lead*. If their class must keep its counts, as many *follow* the other way. Followers are chosen
once the leaders have crossed, so each is the best partner for what happened before.
"""

from typing import NamedTuple

import numpy as np

from ....backends.array_types import Array, Float64s, Int64s, Signs
from ....backends.arrays import ranks_in_runs, read_back, sorted_with_order, totals_by
from ....backends.interface import Cost, RowCosts
from ....backends.memory import library_of
from ...columns import size_of
from ...job import Job
from ...problem import Problem
from ..local_search import cost_at, cost_cap_for
from .paired_parts import PairedParts

# The worst row starts at this share of the cost's cap.
WORST_COST_SHARE = 2**-10
# A move is worth making now if it gains this share of what the last of the wanted moves would gain alone.
TOLL_SHARE = 0.5
# Measured on a CPU: the work to rank one column.
RANKING_WORK = 40


class Step(NamedTuple):
    """The labels after some columns have crossed, and what that gains."""

    gain: float  # in the cost, for each move that it makes or was asked to make
    labels: Int64s


class Crossings:
    """The steps that could be taken from some labels, with the parts paired in one way."""

    def __init__(
        self,
        job: Job,
        problem: Problem,
        labels: Int64s,
        paired: PairedParts,
        *,
        scale: Float64s,
        inverse_bound: Float64s,
        target: float,
        sharpness: float,
    ) -> None:
        constraints, homes = problem.constraints, problem.constraints.homes
        assert homes is not None
        self._job, self._paired = job, paired
        xp, columns = job.backend.xp, paired.columns
        rows = columns.shape[0]
        self._cap = min(cost_cap_for(columns.longest), 2.0**62 / max(rows, 1))
        base = self._cap * WORST_COST_SHARE / cost_at(sharpness * sharpness)
        self._cost = paired.cost_of_copies(
            Cost(scale=scale, inverse_bound=inverse_bound, target=target, sharpness=sharpness, base=base)
        )
        self._moves_left = constraints.moves_left(labels)
        self._moves_of_column = xp.maximum(homes.residents, 1)
        # What crossing takes from the moves that are left. It is negative for a column that comes home.
        self._price = homes.residents * (labels == homes.part) - homes.residents * (
            paired.other_part == homes.part
        )
        self._needs_follower = (
            (paired.kinds_by_sets != 0) | constraints.keeps_counts | bool(constraints.sizes)
        )
        self._class_count = int(paired.classes.max()) + 1

    def of_best_moves(self, wanted: int) -> Step:
        """Return the step of about `wanted` single moves, those that gain most."""
        paired = self._paired
        gain = self._gains(paired.signs, paired.sums) / self._moves_of_column
        may_lead = paired.is_free & (self._needs_follower | paired.fit_alone())
        leaders = self._where((gain > 0) & may_lead & (self._price <= self._moves_left))
        if not len(leaders):
            return Step(0, paired.labels_under(paired.signs))
        leaders = leaders[_falling_order(gain[leaders])]
        toll = TOLL_SHARE * float(gain[leaders[min(wanted, len(leaders)) - 1]])
        leaders = self._best_runs(self._followable(leaders), most=wanted, toll=toll)
        return self._in_best_pairs(self._followed(leaders, toll=toll), wanted)

    def of_best_exchanges(self, offers: Int64s, wanted: int) -> Step:
        """Return the step of one exchange in each pair. Where columns are alike, only an exchange gains."""
        paired, gain_bits, partner = self._paired, offers[:, 0].copy(), offers[:, 1].copy()
        able = self._where((gain_bits > 0) & (self._price + self._price[partner] <= self._moves_left))
        able = able[self._job.backend.xp.argsort(-gain_bits[able], kind="stable")]
        chosen = able[self._where(_ranks(paired.pair[able], below=paired.count) == 0)]
        signs = paired.signs.copy()
        signs[chosen] *= -1
        signs[partner[chosen]] *= -1
        return self._in_best_pairs(signs, wanted)

    def of_returning(self, columns: Int64s) -> Int64s:
        """Return the labels after those of these columns that face their home go there, at any loss."""
        leaders = self._followable(
            columns[self._where((self._price[columns] < 0) & self._paired.is_free[columns])]
        )
        signs = self._followed(leaders, toll=self._cap * 2**-4)
        is_allowed = (self._spent_by_pairs(signs) <= 0) & self._paired.keep_rules(signs)
        return self._paired.labels_in_pairs(signs, is_allowed)

    def _followable(self, leaders: Int64s) -> Int64s:
        """Return the first of these leaders, as far as their classes have followers on the other side."""
        paired = self._paired
        side = 2 * paired.classes + (paired.signs > 0)
        free_on_side = totals_by(side, paired.is_free.astype(np.int64), 2 * self._class_count)
        has_follower = _ranks(side[leaders], below=len(free_on_side)) < free_on_side[side[leaders] ^ 1]
        return leaders[self._where(has_follower | ~self._needs_follower[leaders])]

    def _best_runs(self, leaders: Int64s, *, most: int, toll: float) -> Int64s:
        """Return each pair's first 1, 2, 4, ... leaders, or none: whichever gains most beyond the toll."""
        xp, paired = self._job.backend.xp, self._paired
        rank = _ranks(paired.pair[leaders], below=paired.count)
        least_cost = self._costs_of_pairs(paired.sums).astype(np.float64)
        best_length, length = xp.zeros(paired.count, np.int64), 1
        while length <= most and (rank >= length // 2).any():
            run = leaders[self._where(rank < length)]
            tolls = toll * totals_by(paired.pair[run], self._moves_of_column[run], paired.count)
            cost = self._costs_of_pairs(self._sums_after(run)) + tolls
            best_length = xp.where(cost < least_cost, length, best_length)
            least_cost = xp.minimum(cost, least_cost)
            length *= 2
        return leaders[self._where(rank < best_length[paired.pair[leaders]])]

    def _followed(self, leaders: Int64s, *, toll: float) -> Signs:
        """Return the signs once these leaders have crossed, and followers have restored the counts."""
        paired, classes = self._paired, self._paired.classes
        signs = paired.signs.copy()
        signs[leaders] *= -1
        bound = leaders[self._where(self._needs_follower[leaders])]
        surplus = totals_by(classes[bound], signs[bound].astype(np.int64), self._class_count)[classes]
        able = self._where(paired.is_free & (signs == paired.signs) & (signs * surplus > 0))
        if len(able):
            gain = self._gains(signs, self._sums_after(leaders))[able] - toll * self._price[able]
            able = able[_falling_order(gain)]
            follows = _ranks(classes[able], below=self._class_count) < abs(surplus[able])
            signs[able[self._where(follows)]] *= -1
        return signs

    def _in_best_pairs(self, signs: Signs, wanted: int) -> Step:
        """Return the step of the pairs that gain most for each move, up to about `wanted` moves."""
        xp, paired = self._job.backend.xp, self._paired
        after = self._sums_after(self._where(signs != paired.signs))
        gain = self._costs_of_pairs(paired.sums) - self._costs_of_pairs(after)
        spent = xp.maximum(self._spent_by_pairs(signs), 0)
        pairs = self._where((gain > 0) & (spent <= self._moves_left) & paired.keep_rules(signs))
        pairs = pairs[_falling_order((gain / xp.maximum(spent, 1))[pairs])]
        running = spent[pairs].cumsum()
        is_chosen = xp.zeros(paired.count, bool)
        is_chosen[pairs] = (running <= self._moves_left) & (running - spent[pairs] < wanted)
        total_gain, total_spent = read_back((gain * is_chosen).sum(), (spent * is_chosen).sum())
        return Step(total_gain / max(total_spent, wanted), paired.labels_in_pairs(signs, is_chosen))

    def _spent_by_pairs(self, signs: Signs) -> Int64s:
        crossed = self._where(signs != self._paired.signs)
        return totals_by(self._paired.pair[crossed], self._price[crossed], self._paired.count)

    def _sums_after(self, crossing: Int64s) -> Int64s:
        backend, paired = self._job.backend, self._paired
        if not len(crossing):
            return paired.sums
        change = -2.0 * paired.signs[crossing].astype(np.float64)
        return paired.sums + backend.add_columns(backend.take_columns(paired.columns, crossing), change)

    def _gains(self, signs: Signs, sums: Int64s) -> Float64s:
        """Return the fall in cost if each column alone crosses."""
        job, columns = self._job, self._paired.columns
        job.count(work=size_of(columns) + RANKING_WORK * len(signs))
        return -job.backend.score_columns(columns, self._row_costs(sums), signs, 0.0).astype(np.float64)

    def _costs_of_pairs(self, sums: Int64s) -> Int64s:
        cost = self._job.backend.xp.minimum(self._row_costs(sums).table[:, 3].astype(np.float64), self._cap)
        return totals_by(self._paired.pair_of_row, cost.astype(np.int64), self._paired.count)

    def _row_costs(self, sums: Int64s) -> RowCosts:
        costs = RowCosts.of(self._job.backend.xp, self._paired.columns, sums, cap=self._cap)
        self._job.backend.set_costs(costs, self._cost)
        self._job.count(work=8 * len(sums))
        return costs

    def _where(self, mask: Array) -> Int64s:
        return self._job.backend.xp.flatnonzero(mask)


def _falling_order(gains: Float64s) -> Int64s:
    """Return the order that sorts the gains downwards by their float32 values. Ties go by index."""
    bits = gains.astype(np.float32).view(np.int32).astype(np.int64)
    rank = library_of(gains).where(bits < 0, bits + 2**32, 2**31 - 1 - bits)
    return sorted_with_order(rank, below=2**32)[1]


def _ranks(label: Int64s, *, below: int) -> Int64s:
    """Return for each label how many equal ones come before it."""
    ordered, order = sorted_with_order(label, below=below)
    rank = library_of(label).empty(len(label), np.int64)
    rank[order] = ranks_in_runs(ordered)
    return rank
