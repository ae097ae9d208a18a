"""Where the columns of a problem may go: their sizes and parts, the sets to keep apart, and the limits.

No kernel checks the sets or the limit on moves. Before each step, a refiner narrows its choices so far that
every outcome keeps them, and it narrows them differently the next time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Bools, Float64s, Int32s, Int64s, Signs
from ..backends.arrays import offsets_of, raise_to, ranked, ranks_in_runs, sorted_with_order, totals_by
from ..backends.memory import library_of, move
from .allowed import Allowed
from .job import Job

# Measured on a CPU: the work to sort one membership, and to count it in its set's parts.
MEMBER_WORK = 60
# A limit on cost. A column that more sets than this hold back is taken to be like no other.
MOST_COMPARED_SETS = 4


class Movers(NamedTuple):
    """A choice of columns of which no two share a set, so each may go to any part that is open to it."""

    is_mover: Bools
    # These two list pairs: a mover, and a part that it may not enter.
    column: Int64s
    closed_part: Int64s


class ApartSets(NamedTuple):
    """The sets to keep apart, as a list of memberships.

    A set is *even* if its counts in any two parts differ by at most one. A member may leave for a part that
    holds fewer of its set, since that keeps an even set even.
    """

    set_of: Int64s
    column: Int64s
    multiplicity: Int64s  # above 1 only where a column stands for a group with several members
    sets: int

    def with_columns_at(self, position: Int32s) -> "ApartSets":
        """Return the sets with column j moved to position[j], on the device that holds the positions."""
        xp = library_of(position)
        column = position[xp.asarray(self.column)].astype(np.int64)
        return ApartSets(xp.asarray(self.set_of), column, xp.asarray(self.multiplicity), self.sets)

    def is_member(self, columns: int) -> Bools:
        """Return whether each column is in any set. `columns` is their number."""
        return totals_by(self.column, 1, columns) > 0

    def mates_of(self, chosen: Int64s, columns: int) -> Int64s:
        """Return the other columns that share a set with any of these."""
        is_mate = totals_by(self.column[self._in_sets_of(chosen, columns)], 1, columns) > 0
        is_mate[chosen] = False
        return library_of(chosen).flatnonzero(is_mate)

    def of_columns(self, chosen: Int64s, index: Int64s, columns: int) -> "ApartSets | None":
        """Return the sets of the chosen columns, if any. `index` lists their members in the new order."""
        xp, kept = library_of(index), self._in_sets_of(chosen, columns)
        if not len(kept):
            return None
        number = xp.zeros(columns, np.int64)
        number[index] = xp.arange(len(index))
        sets, set_of = ranked(self.set_of[kept])
        return ApartSets(set_of, number[self.column[kept]], self.multiplicity[kept], len(sets))

    def among(self, index: Int64s, columns: int) -> "ApartSets | None":
        """Return the sets with only these of their members, numbered anew, or None if none is a member."""
        xp = library_of(index)
        number = xp.full(columns, -1, np.int64)
        number[index] = xp.arange(len(index))
        kept = xp.flatnonzero(number[self.column] >= 0)
        if not len(kept):
            return None
        sets, set_of = ranked(self.set_of[kept])
        return ApartSets(set_of, number[self.column[kept]], self.multiplicity[kept], len(sets))

    def _in_sets_of(self, chosen: Int64s, columns: int) -> Int64s:
        """Return the memberships of all sets that hold any of these columns."""
        is_touched = totals_by(self.set_of, totals_by(chosen, 1, columns)[self.column], self.sets) > 0
        return library_of(chosen).flatnonzero(is_touched[self.set_of])

    def sole_sets(self, columns: int, *, least_size: int) -> Int64s:
        """Return the set's number plus one for each column that is in just one set, and 0 for the others.

        Sets with fewer members than `least_size` count as none.
        """
        is_large = totals_by(self.set_of, 1, self.sets)[self.set_of] >= least_size
        is_in_one = totals_by(self.column, self.multiplicity, columns) == 1
        return totals_by(self.column, (self.set_of + 1) * is_large, columns) * is_in_one

    def count_ranges(self, labels: Int64s, parts: int) -> tuple[Int64s, Int64s]:
        """Return the fewest and the most members that any part holds of each set."""
        xp = library_of(labels)
        cell, _, count = self._cells(labels, parts)
        size = totals_by(self.set_of, self.multiplicity, self.sets)
        most, lacking = xp.zeros(self.sets, np.int64), xp.zeros(self.sets, np.int64)
        raise_to(most, cell // parts, count)
        raise_to(lacking, cell // parts, size[cell // parts] - count)
        reaches_all = totals_by(cell // parts, 1, self.sets) == parts
        return xp.where(reaches_all, size - lacking, 0), most

    def drawn_movers(self, job: Job, labels: Int64s, parts: int, may_move: Bools, has_moved: Bools) -> Movers:
        """Draw the columns with the highest random key in each of their sets, as in Luby's independent sets.

        A column that has moved already is drawn only if no other in its sets is waiting.
        """
        xp, n = job.backend.xp, len(labels)
        may_move = may_move & (totals_by(self.column, self.multiplicity - 1, n) == 0)
        key = xp.where(may_move, job.permutation(n).astype(np.int64) + 1 + n * ~has_moved, 0)[self.column]
        highest = xp.zeros(self.sets, np.int64)
        raise_to(highest, self.set_of, key)
        is_mover = may_move & (totals_by(self.column, (key < highest[self.set_of]).astype(np.int64), n) == 0)

        cell, cell_of, count = self._cells(labels, parts)
        moving = xp.flatnonzero(is_mover[self.column])
        mover, count_at_source = xp.zeros(self.sets, np.int64), xp.full(self.sets, n + 1, np.int64)
        mover[self.set_of[moving]] = self.column[moving]
        count_at_source[self.set_of[moving]] = count[cell_of[moving]]
        closed = cell[xp.flatnonzero(count >= count_at_source[cell // parts])]
        job.count(work=MEMBER_WORK * len(self.column))
        return Movers(is_mover, column=mover[closed // parts], closed_part=closed % parts)

    def kinds(self, job: Job, labels: Int64s, partner: Int64s) -> Int64s:
        """Return each column's *kind*, for crossing from its part to that part's partner.

        A column of kind 0 may cross alone. Any other must change places with one of its kind, which the same
        sets hold back with the same multiplicities.
        """
        xp, parts, part = job.backend.xp, len(partner), labels[self.column]
        job.count(work=MEMBER_WORK * len(self.column))
        # A *bundle* is the members that one set has in one pair of parts. A bundle of one holds nothing back.
        bundle = self.set_of * parts + xp.minimum(part, partner[part])
        bundle, order = sorted_with_order(bundle, below=self.sets * parts)
        has_company, repeats = self.multiplicity[order] > 1, bundle[1:] == bundle[:-1]
        has_company[1:] |= repeats
        has_company[:-1] |= repeats
        crowded = order[xp.flatnonzero(has_company)]
        if not len(crowded):
            return xp.zeros(len(labels), np.int64)
        held_back = self._held_back(crowded[job.permutation(len(crowded))], part, partner)
        return self._numbered_by_sets(held_back, columns=len(labels))

    def _held_back(self, memberships: Int64s, part: Int64s, partner: Int64s) -> Int64s:
        """Return those of these memberships, which are whole bundles, whose columns may not cross alone.

        As many may cross as their part holds more than its partner, and the earlier ones are chosen.
        """
        xp, parts = library_of(part), len(partner)
        cell, order = sorted_with_order((self.set_of * parts + part)[memberships], below=self.sets * parts)
        memberships = memberships[order]
        multiplicity = self.multiplicity[memberships]
        running = offsets_of(multiplicity)

        def count_in(wanted: Int64s) -> Int64s:
            return (
                running[xp.searchsorted(cell, wanted, side="right")] - running[xp.searchsorted(cell, wanted)]
            )

        lead = count_in(cell) - count_in(cell - cell % parts + partner[cell % parts])
        return memberships[xp.flatnonzero((ranks_in_runs(cell) >= lead) | (multiplicity > 1))]

    def _numbered_by_sets(self, memberships: Int64s, *, columns: int) -> Int64s:
        """Give one number to columns that have the same of these memberships, and 0 to those with none."""
        xp, column = library_of(memberships), self.column[memberships]
        reason = self.multiplicity[memberships] * self.sets + self.set_of[memberships]
        count = totals_by(column, 1, columns)
        number = totals_by(column, reason, columns) * (count == 1)
        shared = xp.flatnonzero(count[column] > 1)
        if not len(shared):
            return number
        # A column in several sets gets the negative of the number of its sorted list, built item by item.
        reason, limit = ranked(reason[shared])[1], len(shared) + 1
        listed = xp.sort(column[shared] * limit + reason)
        column, reason = listed // limit, listed % limit
        place = ranks_in_runs(column)
        for k in range(min(int(place.max()) + 1, MOST_COMPARED_SETS)):
            kth = xp.flatnonzero(place == k)
            number[column[kth]] = (
                xp.minimum(number.min(), 0) - 1 - ranked(number[column[kth]] * limit + reason[kth])[1]
            )
        unlike = column[xp.flatnonzero(place == MOST_COMPARED_SETS)]
        number[unlike] = number.min() - 1 - xp.arange(len(unlike))
        return number

    def _cells(self, labels: Int64s, parts: int) -> tuple[Int64s, Int64s, Int64s]:
        """Return the cells set * parts + part that have members, each membership's cell, and their counts."""
        cell, cell_of = ranked(self.set_of * parts + labels[self.column], below=self.sets * parts)
        return cell, cell_of, totals_by(cell_of, self.multiplicity, len(cell))


class Sizes(NamedTuple):
    """The sizes of the parts, where columns differ in weight. A group is a column that weighs its members."""

    weight: Int64s  # of each column, which is not negative
    # These have a total weight for each part, and are on the host.
    target: Int64s
    low: Int64s
    high: Int64s
    is_tight: bool  # single columns are too heavy to bring a part between its `low` and `high`

    def held(self, labels: Int64s) -> Int64s:
        """Return the weight that each part holds, on the host."""
        return move(totals_by(labels, self.weight, len(self.target)), np)

    def violation(self, labels: Int64s) -> int:
        """Return the weight by which the parts miss their sizes. An empty part outweighs all other misses."""
        held = self.held(labels)
        missed = np.maximum(held - self.high, 0) + np.maximum(self.low - held, 0)
        empty_parts = int(((held == 0) & (self.low > 0)).sum())
        return int(missed.sum()) + 2 * int(held.sum()) * empty_parts

    def of_columns(self, index: Int64s, labels: Int64s) -> "Sizes":
        """Return the sizes that are left for these columns, while the others keep their labels."""
        narrowed = self._replace(weight=self.weight[index])
        others = self.held(labels) - narrowed.held(labels[index])
        return narrowed._replace(target=self.target - others, low=self.low - others, high=self.high - others)

    def shared_equally(self, index: Int64s, parts: int) -> "Sizes":
        """Return the sizes for sharing these columns out among `parts` equal parts, with the same play."""
        weight = self.weight[index]
        least, spare = divmod(int(weight.sum()), parts)
        low, high = max(least - self.play // 2, 0), least + bool(spare) + self.play // 2
        return Sizes(weight, np.full(parts, least), np.full(parts, low), np.full(parts, high), self.is_tight)

    def of_parts(self, parts: Int64s, index: Int64s) -> "Sizes":
        """Return the sizes of these parts alone, which hold these columns. `parts` is on the host."""
        return Sizes(self.weight[index], self.target[parts], self.low[parts], self.high[parts], self.is_tight)

    def widened_for(self, labels: Int64s) -> "Sizes":
        """Return the sizes that allow each part to miss by as much as under these labels, and no more."""
        held = self.held(labels)
        return self._replace(low=np.minimum(self.low, held), high=np.maximum(self.high, held))

    def room(self, labels: Int64s) -> Int64s:
        """Return the weight that each part may still gain and lose, as a table of parts by 2 on the host."""
        held = self.held(labels)
        return np.maximum(np.column_stack([self.high - held, held - self.low]), 0)

    @property
    def play(self) -> int:
        """The amount by which every part's weight may vary."""
        return int((self.high - self.low).min())


class Homes(NamedTuple):
    """The parts in which the caller's start has the columns."""

    part: Int64s  # -1 for a new column
    residents: Int64s  # the caller's columns that are at home there: 1, 0 if new, or some of a group

    def of_columns(self, index: Int64s) -> "Homes":
        """Return the homes of these columns alone."""
        return Homes(self.part[index], self.residents[index])

    def is_away(self, labels: Int64s) -> Bools:
        """Return whether each column has left its home."""
        return (labels != self.part) & (self.residents > 0)

    def moves(self, labels: Int64s) -> int:
        """Return how many of the caller's columns have left their homes."""
        return int((self.residents * self.is_away(labels)).sum())


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """The rules that every answer must keep. A search keeps the counts that its start has."""

    margins: Float64s | None = None  # of the limit rows, which limits.py describes
    # With signs, this is the only other rule. Classes are numbered from 0, and each keeps the sum of its
    # signs.
    classes: Int64s | None = None

    is_fixed: Bools | None = None  # whether each column must stay in its part
    allowed: Allowed | None = None
    keeps_counts: bool = False  # of the columns in each part
    # Whether parts with equal shares may exchange their counts, which differ by at most one. Without fixed
    # columns or homes, that would only renumber the parts.
    may_exchange_counts: bool = False
    sizes: Sizes | None = None  # in place of the counts
    apart: ApartSets | None = None
    homes: Homes | None = None  # of answers with one value, the one that is nearest to them wins
    max_moves: int | None = None  # from the homes

    def moves_left(self, labels: Int64s) -> int:
        """Return how many more columns may leave their homes. It is 0 if there is no limit."""
        if self.homes is None or self.max_moves is None:
            return 0
        return self.max_moves - self.homes.moves(labels)

    def permit(self, labels: Int64s) -> bool:
        """Return whether every column is in a part that it is allowed in."""
        return self.allowed is None or bool(self.allowed.permits(labels).all())

    def size_violation(self, labels: Int64s) -> int:
        """Return the weight by which the parts miss their sizes, or 0 if columns have no weights."""
        return 0 if self.sizes is None else self.sizes.violation(labels)


def cheapest_signs(cost: Int64s, classes: Int64s | None, *, like: Signs) -> Signs:
    """Return the signs of least cost that have as many +1 in each class as `like` has.

    `cost` is what a column's +1 costs more than its -1. Without classes, a free choice is made as in `like`.
    """
    if classes is None:
        return library_of(cost).where(cost == 0, like, 1 - 2 * (cost > 0)).astype(np.int8)
    return signs_by_rank(-ranked(cost)[1], classes, like=like)


def signs_by_rank(preference: Int64s, classes: Int64s, *, like: Signs) -> Signs:
    """Return signs with as many +1 in each class as `like` has, on the columns of highest preference.

    Preferences lie within +-2^31. Ties go to the lower index.
    """
    xp = library_of(classes)
    positives = totals_by(classes, (like > 0).astype(np.int64), int(classes.max()) + 1)
    order = xp.argsort((classes << 32) - preference, kind="stable")
    ordered_classes = classes[order]
    is_positive = ranks_in_runs(ordered_classes) < positives[ordered_classes]
    signs = xp.empty(len(classes), np.int8)
    signs[order] = (2 * is_positive - 1).astype(np.int8)
    return signs
