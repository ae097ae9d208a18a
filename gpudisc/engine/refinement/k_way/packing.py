"""Bringing parts to their sizes, when items differ in size. This is small work, for the host."""

import numpy as np

from ....backends.array_types import Bools, Int64s
from ....backends.arrays import first_true, totals_by
from ....backends.memory import move
from ...job import Job

# A trade between two parts chooses among this many items of each.
CANDIDATES = 24
# The search ends after this many trades that do not narrow the gaps, and this many more for each part.
PATIENCE, PATIENCE_PER_PART = 300, 10
# A trade's sums are the bits of one integer, which has at most this many.
MOST_BITS = 2**24


def packed(job: Job, given: Int64s, *, sizes: Int64s, wanted: Int64s, is_free: Bools) -> Int64s:
    """Labels whose parts are no further from the wanted sizes, with few items moved and no part empty."""
    packing = _Packing(job, move(given, np).copy(), move(sizes, np), wanted, move(is_free, np))
    packing.fill_empty_parts()
    packing.move_largest_first()
    return move(packing.trade(), job.backend.xp)


class _Packing:
    def __init__(self, job: Job, labels: Int64s, sizes: Int64s, wanted: Int64s, is_free: Bools) -> None:
        self._job, self._labels, self._sizes, self._wanted = job, labels, sizes, wanted
        self._excess, self._draws = totals_by(labels, sizes, len(wanted)) - wanted, job.key ^ job.salt
        free = np.flatnonzero(is_free)
        free = free[np.argsort(labels[free], kind="stable")]
        edges = np.searchsorted(labels[free], np.arange(1, len(wanted)))
        self._members: list[list[int]] = [own.tolist() for own in np.split(free, edges)]

    def fill_empty_parts(self) -> None:
        for part in np.flatnonzero(self._excess == -self._wanted).tolist():
            held = self._excess + self._wanted
            spare = [
                item for own in self._members for item in own if self._sizes[item] < held[self._labels[item]]
            ]
            if spare:
                self._move(min(spare, key=self._sizes.item), part)

    def move_largest_first(self) -> None:
        """From parts that are too large to parts that are too small."""
        excess, tried = self._excess, 0
        for giver in np.flatnonzero(excess > 0).tolist():
            kept = []
            for item in sorted(self._members[giver], key=self._sizes.item, reverse=True):
                size, taker, tried = self._sizes[item], int(excess.argmin()), tried + 1
                # The move must narrow both gaps taken together, and leave the giver something.
                if size < min(
                    excess[giver] - excess[taker], 2 * excess[giver], excess[giver] + self._wanted[giver]
                ):
                    self._place(item, taker)
                else:
                    kept.append(item)
            self._members[giver] = kept
        self._job.count(in_turn=max(tried, 1))

    def trade(self) -> Int64s:
        """A part that misses its size trades with another, to narrow their gaps or pass its own on."""
        excess, parts = self._excess, len(self._excess)
        best, least, idle = self._labels.copy(), abs(excess).sum(), 0
        while least and idle < PATIENCE + PATIENCE_PER_PART * parts:
            flawed = np.flatnonzero(excess)
            one = int(flawed[self._draw(len(flawed))])
            opposite = np.flatnonzero(excess * np.sign(excess[one]) < 0)
            other = (
                int(opposite[self._draw(len(opposite))])
                if self._draw(2)
                else (one + 1 + self._draw(parts - 1)) % parts
            )
            self._trade_between(one, other)
            self._job.count()
            idle += 1
            if abs(excess).sum() < least:
                best, least, idle = self._labels.copy(), abs(excess).sum(), 0
        return best

    def _trade_between(self, one: int, other: int) -> None:
        """By subset sums. Bit `origin + x` of reach[k] says that the first k items can pass x to `other`."""
        items = self._sample(
            self._sample(self._members[one], CANDIDATES) + self._sample(self._members[other], CANDIDATES),
            2 * CANDIDATES,
        )
        passed = [self._sizes.item(item) * (1 if self._labels[item] == one else -1) for item in items]
        origin, own, others = (
            -sum(x for x in passed if x < 0),
            int(self._excess[one]),
            int(self._excess[other]),
        )
        if sum(map(abs, passed)) > MOST_BITS:
            return
        reach = [1 << origin]
        for x in passed:
            reach.append(reach[-1] | (reach[-1] << x if x > 0 else reach[-1] >> -x))
            if origin + own >= 0 and reach[-1] >> origin + own & 1:
                break

        bits = np.frombuffer(reach[-1].to_bytes(reach[-1].bit_length() // 8 + 1, "little"), np.uint8)
        amounts = np.flatnonzero(np.unpackbits(bits, bitorder="little")) - origin
        amounts = amounts[(amounts < own + self._wanted[one]) & (-amounts < others + self._wanted[other])]
        # The narrowest gaps in all, and of those, the narrowest in the first part.
        gaps = (abs(own - amounts) + abs(others + amounts)) * 2**31 + abs(own - amounts)
        at = origin + int(amounts[first_true(gaps == gaps.min())]) if len(amounts) else origin
        for k in reversed(range(len(reach) - 1)):
            if not reach[k] >> at & 1:
                self._move(items[k], other if passed[k] > 0 else one)
                at -= passed[k]

    def _move(self, item: int, part: int) -> None:
        self._members[self._labels[item]].remove(item)
        self._place(item, part)

    def _place(self, item: int, part: int) -> None:
        self._excess[self._labels[item]] -= self._sizes[item]
        self._excess[part] += self._sizes[item]
        self._labels[item] = part
        self._members[part].append(item)

    def _sample(self, items: list[int], count: int) -> list[int]:
        """In random order. It shuffles the front of the list in place."""
        for k in range(min(count, len(items))):
            drawn = k + self._draw(len(items) - k)
            items[k], items[drawn] = items[drawn], items[k]
        return items[:count]

    def _draw(self, below: int) -> int:
        """Knuth's linear congruential generator, which is the same in every Python."""
        self._draws = (self._draws * 6364136223846793005 + 1442695040888963407) % 2**64
        return (self._draws >> 32) * below >> 32
