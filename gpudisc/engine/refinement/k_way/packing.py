"""Bringing parts to their sizes, when items differ in size. This is small work, for the host.

A part's excess is its size less the wanted one. The cost of a packing is the sum of the absolute excesses.
"""

import numpy as np

from ....backends.array_types import Bools, Int64s
from ....backends.arrays import first_true, totals_by
from ....backends.memory import move
from ...job import Job

# An exchange between two parts chooses among this many items of each.
CANDIDATES = 24
# The search ends after this many exchanges in a row that do not lower the cost.
PATIENCE = 300
# Each part that is too large adds this many.
PATIENCE_PER_PART = 20
# Measured on a CPU: the work of one exchange, in Python.
EXCHANGE_WORK = 2e4
# The subset sums of an exchange are the bits of one integer, which has at most this many.
MOST_BITS = 2**24


def packed(job: Job, given: Int64s, *, sizes: Int64s, wanted: Int64s, is_free: Bools) -> Int64s:
    """Labels whose parts are no further from the wanted sizes, with few items moved and no part empty."""
    packing = _Packing(job, move(given, np).copy(), move(sizes, np), wanted, move(is_free, np))
    packing.fill_empty_parts()
    packing.move_largest_first()
    return move(packing.exchange_subsets(), job.backend.xp)


class _Packing:
    def __init__(self, job: Job, labels: Int64s, sizes: Int64s, wanted: Int64s, is_free: Bools) -> None:
        self._job = job
        self._labels = labels
        self._sizes = sizes
        self._wanted = wanted
        self._largest_wanted = wanted.max()
        self._excess = totals_by(labels, sizes, len(wanted)) - wanted
        self._random_state = job.key ^ job.salt
        free = np.flatnonzero(is_free)
        free = free[np.argsort(labels[free], kind="stable")]
        starts = np.searchsorted(labels[free], np.arange(1, len(wanted)))
        self._items_of: list[list[int]] = [own.tolist() for own in np.split(free, starts)]

    def fill_empty_parts(self) -> None:
        """Each gets the smallest item that is not alone in its part."""
        empty_parts = np.flatnonzero(self._excess == -self._wanted).tolist()[::-1]
        free = [item for own in self._items_of for item in own] if empty_parts else []
        for item in sorted(free, key=self._sizes.item):
            part = self._labels[item]
            if empty_parts and self._sizes[item] < self._excess[part] + self._wanted[part]:
                self._move(item, empty_parts.pop())

    def move_largest_first(self) -> None:
        """From parts that are too large to parts that are too small."""
        excess, tried = self._excess, 0
        for source in np.flatnonzero(excess > 0).tolist():
            kept = []
            for item in sorted(self._items_of[source], key=self._sizes.item, reverse=True):
                tried += 1
                size, target = self._sizes[item], int(excess.argmin())
                is_gain = size < min(excess[source] - excess[target], 2 * excess[source])
                leaves_something = size < excess[source] + self._wanted[source]
                if is_gain and leaves_something:
                    self._place(item, target)
                else:
                    kept.append(item)
            self._items_of[source] = kept
        self._job.count(in_turn=max(tried, 1))

    def exchange_subsets(self) -> Int64s:
        """A part that misses its size exchanges items with another, to cancel its excess or to pass it on."""
        best_labels, least_cost = self._labels.copy(), abs(self._excess).sum()
        failures = 0
        while (too_large := self._reducible_parts()) and failures < PATIENCE + PATIENCE_PER_PART * len(
            too_large
        ):
            too_small = np.flatnonzero(self._excess < 0).tolist()
            for part in too_large:
                self._exchange_between(part, self._partner(part, opposite=too_small))
                other = too_small[self._draw(len(too_small))]
                self._exchange_between(other, self._partner(other, opposite=too_large))
            self._job.count(in_turn=2 * len(too_large), work=2 * len(too_large) * EXCHANGE_WORK)
            failures += 2 * len(too_large)
            if (cost := abs(self._excess).sum()) < least_cost:
                best_labels, least_cost = self._labels.copy(), cost
                failures = 0
        return best_labels

    def _reducible_parts(self) -> list[int]:
        """Those that are too large, unless they have no free item, or only one item and the largest size."""
        reducible = []
        for part in np.flatnonzero(self._excess > 0).tolist():
            items, wanted = self._items_of[part], self._wanted[part]
            is_one_item = len(items) == 1 and self._sizes[items[0]] == self._excess[part] + wanted
            if items and not (is_one_item and wanted == self._largest_wanted):
                reducible.append(part)
        return reducible

    def _partner(self, part: int, *, opposite: list[int]) -> int:
        """Half of the time, one that misses its size the other way."""
        parts = len(self._excess)
        if self._draw(2):
            return opposite[self._draw(len(opposite))]
        return (part + 1 + self._draw(parts - 1)) % parts

    def _exchange_between(self, one: int, other: int) -> None:
        """By subset sums. Bit `origin + x` of reachable[k] says that the first k items can pass on x."""
        items = self._sample(self._items_of[one], CANDIDATES) + self._sample(
            self._items_of[other], CANDIDATES
        )
        items = self._sample(items, 2 * CANDIDATES)
        passed = [self._sizes.item(item) * (1 if self._labels[item] == one else -1) for item in items]
        if sum(map(abs, passed)) > MOST_BITS:
            return
        origin = -sum(x for x in passed if x < 0)
        wanted_bit = origin + int(self._excess[one])
        reachable = [1 << origin]
        for x in passed:
            shifted = reachable[-1] << x if x > 0 else reachable[-1] >> -x
            reachable.append(reachable[-1] | shifted)
            if wanted_bit >= 0 and (reachable[-1] >> wanted_bit) & 1:
                break

        bit = origin + self._best_amount(one, other, _set_bits(reachable[-1]) - origin)
        for k in reversed(range(len(reachable) - 1)):
            if not (reachable[k] >> bit) & 1:  # so item k is needed
                self._move(items[k], other if passed[k] > 0 else one)
                bit -= passed[k]

    def _best_amount(self, one: int, other: int, amounts: Int64s) -> int:
        """To pass from one part to the other. Ties go to the amount that suits the first part best."""
        own, others = int(self._excess[one]), int(self._excess[other])
        empties_neither = (amounts < own + self._wanted[one]) & (-amounts < others + self._wanted[other])
        amounts = amounts[empties_neither]
        if not len(amounts):
            return 0
        own_cost = abs(own - amounts)
        rank = (own_cost + abs(others + amounts)) * 2**31 + own_cost
        return int(amounts[first_true(rank == rank.min())])

    def _move(self, item: int, part: int) -> None:
        self._items_of[self._labels[item]].remove(item)
        self._place(item, part)

    def _place(self, item: int, part: int) -> None:
        self._excess[self._labels[item]] -= self._sizes[item]
        self._excess[part] += self._sizes[item]
        self._labels[item] = part
        self._items_of[part].append(item)

    def _sample(self, items: list[int], count: int) -> list[int]:
        """In random order. It shuffles the front of the list in place."""
        for k in range(min(count, len(items))):
            drawn = k + self._draw(len(items) - k)
            items[k], items[drawn] = items[drawn], items[k]
        return items[:count]

    def _draw(self, below: int) -> int:
        """Knuth's linear congruential generator, which is the same in every Python."""
        self._random_state = (self._random_state * 6364136223846793005 + 1442695040888963407) % 2**64
        return ((self._random_state >> 32) * below) >> 32


def _set_bits(number: int) -> Int64s:
    as_bytes = np.frombuffer(number.to_bytes(number.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(as_bytes, bitorder="little"))
