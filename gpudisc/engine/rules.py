"""Two rules that a split may have: sets of columns to keep apart, and a limit on moves.

No refiner checks them move by move. Before each sweep it narrows its choices so far that every outcome keeps
the rules, and it narrows them differently the next time.
"""

from typing import NamedTuple

import numpy as np

from ..backends.array_types import Bools, Int32s, Int64s
from ..backends.arrays import offsets_of, raise_to, ranked, ranks_in_runs, sorted_with_order, totals_by
from ..backends.memory import library_of
from .job import Job

# Measured on a CPU: the work to sort one membership, and to count it in its set's parts.
MEMBER_WORK = 60
# A limit on cost. A column that more sets hold back is taken to be like no other.
MOST_COMPARED_SETS = 4


class Movers(NamedTuple):
    """Columns of which no two share a set, so each may go to any part that is not closed to it."""

    is_mover: Bools  # also true for a column in no set
    # A list of pairs: a mover, and a part that it may not enter.
    column: Int64s
    closed_part: Int64s


class ApartSets(NamedTuple):
    """A list of memberships. A set is *even* if its counts in any two parts differ by at most one.

    A member may leave for a part that holds fewer of its set. That keeps an even set even.
    """

    set_of: Int64s
    column: Int64s
    multiplicity: Int64s  # above 1 only where a column stands for a group with several members
    sets: int

    def with_columns_at(self, position: Int32s) -> "ApartSets":
        """On the positions' device."""
        xp = library_of(position)
        column = position[xp.asarray(self.column)].astype(np.int64)
        return ApartSets(xp.asarray(self.set_of), column, xp.asarray(self.multiplicity), self.sets)

    def is_member(self, columns: int) -> Bools:
        return totals_by(self.column, 1, columns) > 0

    def sole_sets(self, columns: int, *, least_size: int) -> Int64s:
        """For a column in just one set, of at least this size: the set's number plus one. Otherwise 0."""
        is_large = totals_by(self.set_of, 1, self.sets)[self.set_of] >= least_size
        is_in_one = totals_by(self.column, self.multiplicity, columns) == 1
        return totals_by(self.column, (self.set_of + 1) * is_large, columns) * is_in_one

    def count_ranges(self, labels: Int64s, parts: int) -> tuple[Int64s, Int64s]:
        """The fewest and the most members that a part holds of each set."""
        xp = library_of(labels)
        cell, _, count = self._cells(labels, parts)
        size = totals_by(self.set_of, self.multiplicity, self.sets)
        most, lacking = xp.zeros(self.sets, np.int64), xp.zeros(self.sets, np.int64)
        raise_to(most, cell // parts, count)
        raise_to(lacking, cell // parts, size[cell // parts] - count)
        reaches_all = totals_by(cell // parts, 1, self.sets) == parts
        return xp.where(reaches_all, size - lacking, 0), most

    def drawn_movers(self, job: Job, labels: Int64s, parts: int, is_free: Bools) -> Movers:
        """Those with the highest random key in each of their sets, as in Luby's independent sets."""
        xp, n = job.backend.xp, len(labels)
        is_free = is_free & (totals_by(self.column, self.multiplicity - 1, n) == 0)
        key = xp.where(is_free, job.permutation(n).astype(np.int64) + 1, 0)[self.column]
        highest = xp.zeros(self.sets, np.int64)
        raise_to(highest, self.set_of, key)
        is_mover = is_free & (totals_by(self.column, (key < highest[self.set_of]).astype(np.int64), n) == 0)

        cell, cell_of, count = self._cells(labels, parts)
        moving = xp.flatnonzero(is_mover[self.column])
        mover, own_count = xp.zeros(self.sets, np.int64), xp.full(self.sets, n + 1, np.int64)
        mover[self.set_of[moving]] = self.column[moving]
        own_count[self.set_of[moving]] = count[cell_of[moving]]
        closed = cell[xp.flatnonzero(count >= own_count[cell // parts])]
        job.count(work=MEMBER_WORK * len(self.column))
        return Movers(is_mover, column=mover[closed // parts], closed_part=closed % parts)

    def kinds(self, job: Job, labels: Int64s, partner: Int64s) -> Int64s:
        """For columns that cross to their part's partner: 0 for one that may cross alone.

        Any other must change places with one of its own kind, which the same sets hold back with the same
        multiplicities. Kinds are below 2^32.
        """
        xp, n, parts, memberships = job.backend.xp, len(labels), len(partner), len(self.column)
        shuffled = job.permutation(memberships)
        cell, order = sorted_with_order(
            (self.set_of * parts + labels[self.column])[shuffled], below=self.sets * parts
        )
        set_of, column, multiplicity = (each[shuffled[order]] for each in self[:3])
        running = offsets_of(multiplicity)

        def count_in(wanted: Int64s) -> Int64s:
            return (
                running[xp.searchsorted(cell, wanted, side="right")] - running[xp.searchsorted(cell, wanted)]
            )

        # As many members may cross alone as their part holds more than its partner.
        lead = count_in(cell) - count_in(set_of * parts + partner[labels[column]])
        held_back = xp.flatnonzero((ranks_in_runs(cell) >= lead) | (multiplicity > 1))
        job.count(work=MEMBER_WORK * memberships)
        if not len(held_back):
            return xp.zeros(n, np.int64)
        reason = ranked(((multiplicity << 32) + set_of)[held_back])[1]
        return _numbered_lists(column[held_back], reason, columns=n)

    def _cells(self, labels: Int64s, parts: int) -> tuple[Int64s, Int64s, Int64s]:
        """Each set * parts + part that has members; each membership's place among them; and their counts."""
        cell, cell_of = ranked(self.set_of * parts + labels[self.column], below=self.sets * parts)
        return cell, cell_of, totals_by(cell_of, self.multiplicity, len(cell))


def _numbered_lists(column: Int64s, value: Int64s, *, columns: int) -> Int64s:
    """Each column has a list of values. Equal lists get one number, and the empty list gets 0."""
    xp, limit = library_of(column), len(value) + 1
    ordered = xp.sort(column * limit + value)
    column, value = ordered // limit, ordered % limit
    index, number = ranks_in_runs(column), xp.zeros(columns, np.int64)
    longest = int(index.max()) + 1
    for k in range(min(longest, MOST_COMPARED_SETS)):
        kth = xp.flatnonzero(index == k)
        number[column[kth]] = ranked(number[column[kth]] * limit + value[kth])[1] + number.max() + 1
    too_long = column[xp.flatnonzero(index == MOST_COMPARED_SETS)]
    number[too_long] = xp.arange(len(too_long)) + number.max() + 1
    return number


class MoveLimit(NamedTuple):
    """The columns that are away from their `home` part may weigh so much in all."""

    home: Int64s
    weight: Int64s  # 0 for a new column, and for a group the columns that it has at home
    most: int

    def for_columns(self, index: Int64s) -> "MoveLimit":
        return MoveLimit(self.home[index], self.weight[index], self.most)

    def is_away(self, labels: Int64s) -> Bools:
        is_away: Bools = (labels != self.home) & (self.weight > 0)
        return is_away

    def left(self, labels: Int64s) -> int:
        return self.most - int((self.weight * self.is_away(labels)).sum())
