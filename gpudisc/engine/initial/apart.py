"""Placing the members of sets that must be kept apart. It goes one column at a time, on the host.

This is iterative forward search (Müller, Barták and Rudová). Each waiting column takes a part that has space
for it in all its sets. If there is none, it takes one by force, and the columns in its way wait again.
"""

import bisect
import random
from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from ...backends.array_types import Float64s, Int64s
from ...backends.arrays import totals_by
from ..allowed import Allowed
from ..constraints import ApartSets

# The problem is NP-hard, so the search gives up once this many forced steps have not shortened the queue.
PATIENCE = 3000
# A forced step compares up to this many parts.
COMPARED_PARTS = 32
# This share of the forced steps take a part at random, which leads out of cycles.
NOISE = 0.1


def placed_apart(
    sets: ApartSets,
    *,
    fixed: Int64s,
    wished: Int64s,
    weight: Int64s,
    sizes: Int64s,
    shares: Float64s | None,
    key: int,
    allowed: Allowed | None = None,
) -> Int64s:
    """Return the `wished` labels, in which -1 is no wish, with a part for every member of a set.

    Fixed columns stay. Parts are filled in proportion to their sizes, by the columns' weights. If the parts'
    `shares` are given, the sizes are counts that the fixed columns and the members together must stay within.
    Parts with equal shares may then exchange their sizes. Only a column whose allowed parts are all full may
    exceed one.
    """
    placement = _Placement(sets, fixed, wished, weight, sizes, shares, allowed, random.Random(key))
    placement.search()
    return np.array(placement.part, np.int64)


class _Placement:
    """The parts of the members that are placed so far, and the queue of those that wait."""

    def __init__(
        self,
        sets: ApartSets,
        fixed: Int64s,
        wished: Int64s,
        weight: Int64s,
        sizes: Int64s,
        shares: Float64s | None,
        allowed: Allowed | None,
        generator: random.Random,
    ) -> None:
        self._allowed = allowed
        self._random = generator.random  # the one method whose results Python promises to keep
        self._parts = parts = len(sizes)
        self._is_size_binding = shares is not None
        self._shares: list[float] = [] if shares is None else shares.tolist()
        self._sizes: list[int] = sizes.tolist()
        self._is_fixed: list[bool] = (fixed >= 0).tolist()
        self._weight: list[int] = weight.tolist()
        self._members: list[list[int]] = [[] for _ in range(sets.sets)]
        self._sets_of: dict[int, dict[int, int]] = {}  # a column's multiplicity in each of its sets
        size = totals_by(sets.set_of, sets.multiplicity, sets.sets)
        hardest_first = np.lexsort((-size[sets.set_of], -sets.multiplicity))
        for set_number, column, multiplicity in np.column_stack(sets[:3])[hardest_first].tolist():
            self._members[set_number].append(column)
            self._sets_of.setdefault(column, {})[set_number] = multiplicity
        self._all_members = list(self._sets_of)

        # In an even set, every part holds its quota, and a few parts hold one spare member more.
        self._quota: list[int] = (size // parts).tolist()
        self._spares_left: list[int] = (size % parts).tolist()
        self._count: Counter[int] = Counter()  # by set * parts + part
        self._ejections: Counter[int] = Counter()  # of each column

        # Columns in no set can make way. But that moves them, so a part is first sought where none need.
        others = np.where(sets.is_member(len(fixed)), -1, np.where(fixed >= 0, fixed, wished))
        held = totals_by(others + 1, weight, parts + 1)[1:]
        held_fast = totals_by(others + 1, weight * (fixed >= 0), parts + 1)[1:]
        self._room: list[int] = (sizes - held_fast).tolist()
        self._yielding: list[int] = (held - held_fast).tolist()
        self._size_ends: list[int] = sizes.cumsum().tolist()
        self.part: list[int] = others.tolist()

        self._waiting: deque[int] = deque()
        wishes = np.where(fixed >= 0, fixed, wished).tolist()
        for column in sorted(self._all_members, key=lambda column: not self._is_fixed[column]):
            part = wishes[column]
            if self._is_fixed[column] or (part >= 0 and self._has_room(part) and self._fits(column, part)):
                self._enter(column, part)
            else:
                self._waiting.append(column)

    def search(self) -> None:
        """Place every waiting column.

        Once the patience is spent, one that fits nowhere goes where it crowds least.
        """
        fewest_waiting, patience = len(self._waiting), PATIENCE
        while self._waiting:
            column = self._waiting.popleft()
            part = self._open_part(column)
            if part is None and patience:
                patience -= 1
                part = self._cleared_part(column)
                if part is not None and not self._fits(column, part):  # a group may need more space yet
                    self._waiting.append(column)
                    continue
            self._enter(column, self._least_crowded_part(column) if part is None else part)
            if patience and len(self._waiting) < fewest_waiting:
                fewest_waiting, patience = len(self._waiting), PATIENCE

    def _open_part(self, column: int) -> int | None:
        """Return a part with room that the column fits, if possible one where no other must make way."""
        first, second_best = bisect.bisect(self._size_ends, self._draw(self._size_ends[-1])), None
        for part in self._in_a_cycle(first, self._parts):
            if self._has_room(part) and self._fits(column, part):
                if self._room[part] - self._yielding[part] >= self._weight[column]:
                    return part
                second_best = part if second_best is None else second_best
        return self._part_with_borrowed_place(column) if second_best is None else second_best

    def _part_with_borrowed_place(self, column: int) -> int | None:
        """Return a full part that the column fits, after it has exchanged sizes with a larger one."""
        sizes = self._sizes
        lenders = {
            (share, sizes[part]): part for part, share in enumerate(self._shares) if self._room[part] > 0
        }
        for part, share in enumerate(self._shares):
            lender = lenders.get((share, sizes[part] + 1))
            if lender is not None and self._fits(column, part):
                sizes[part], sizes[lender] = sizes[lender], sizes[part]
                self._room[part] += 1
                self._room[lender] -= 1
                return part
        return None

    def _cleared_part(self, column: int) -> int | None:
        """Eject the columns that are in the way in some part, and return it. None if fixed columns block all.

        The part is the one whose columns in the way have been ejected least often.
        """
        choices: list[tuple[float, int, set[int]]] = []
        is_random = self._random() < NOISE
        for part in self._in_a_cycle(self._draw(self._parts), self._parts):
            if (in_the_way := self._in_the_way(column, part)) is not None:
                cost = sum(1 + self._ejections[other] for other in in_the_way)
                choices.append((cost + self._random(), part, in_the_way))
                if is_random or len(choices) == COMPARED_PARTS:
                    break
        if not choices:
            return None
        _, part, in_the_way = min(choices)
        for other in sorted(in_the_way):
            self._leave(other)
            self._ejections[other] += 1
            self._waiting.append(other)
        return part

    def _in_the_way(self, column: int, part: int) -> set[int] | None:
        if not self._is_allowed(column, part):
            return None
        found = []
        for set_number, multiplicity in self._sets_of[column].items():
            if multiplicity > self._space(set_number, part):
                found.append(
                    self._any_in(self._members[set_number], self._parts_that_could_yield(set_number, part))
                )
        if not self._has_room(part) and not any(other >= 0 and self.part[other] == part for other in found):
            found.append(self._any_in(self._all_members, {part}))
        return None if -1 in found else set(found)

    def _parts_that_could_yield(self, set_number: int, part: int) -> set[int]:
        """Return the parts from which a member of the set could leave to make space in this part."""
        quota = self._quota[set_number]
        if self._count[set_number * self._parts + part] > quota:
            return {part}
        return {part, *(t for t in range(self._parts) if self._count[set_number * self._parts + t] > quota)}

    def _any_in(self, columns: list[int], parts: set[int]) -> int:
        """Return a random one of these columns that is in one of the parts and is not fixed, or else -1."""
        for index in self._in_a_cycle(self._draw(len(columns)), len(columns)):
            if self.part[columns[index]] in parts and not self._is_fixed[columns[index]]:
                return columns[index]
        return -1

    def _least_crowded_part(self, column: int) -> int:
        def crowding(part: int) -> tuple[int, int]:
            fellows = sum(
                self._count[set_number * self._parts + part] for set_number in self._sets_of[column]
            )
            return fellows, -self._room[part]

        open_parts = [part for part in range(self._parts) if self._is_allowed(column, part)]
        return min(list(filter(self._has_room, open_parts)) or open_parts, key=crowding)

    def _is_allowed(self, column: int, part: int) -> bool:
        return self._allowed is None or bool(self._allowed.table[self._allowed.pattern[column], part])

    def _has_room(self, part: int) -> bool:
        return self._room[part] > 0 or not self._is_size_binding

    def _fits(self, column: int, part: int) -> bool:
        return self._is_allowed(column, part) and all(
            needed <= self._space(set_number, part) for set_number, needed in self._sets_of[column].items()
        )

    def _space(self, set_number: int, part: int) -> int:
        has_spare = self._spares_left[set_number] > 0
        return self._quota[set_number] + has_spare - self._count[set_number * self._parts + part]

    def _enter(self, column: int, part: int) -> None:
        self.part[column] = part
        self._add(column, part, sign=1)

    def _leave(self, column: int) -> None:
        self._add(column, self.part[column], sign=-1)
        self.part[column] = -1

    def _add(self, column: int, part: int, *, sign: int) -> None:
        self._room[part] -= sign * self._weight[column]
        for set_number, multiplicity in self._sets_of[column].items():
            cell, quota = set_number * self._parts + part, self._quota[set_number]
            before = self._count[cell]
            self._count[cell] = after = before + sign * multiplicity
            self._spares_left[set_number] -= max(after, quota) - max(before, quota)

    def _draw(self, below: int) -> int:
        return int(self._random() * below)

    @staticmethod
    def _in_a_cycle(first: int, count: int) -> Iterator[int]:
        yield from range(first, count)
        yield from range(first)
