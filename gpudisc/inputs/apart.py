"""The sets of columns that a caller wants kept apart."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Int64s
from ..backends.arrays import first_true, run_starts
from ..engine.constraints import ApartSets
from ..errors import InputError
from .foreign import members_of
from .vectors import is_missing


class NamedSets(NamedTuple):
    """The caller's sets, as memberships sorted by set, on the host."""

    set_of: Int64s
    column: Int64s
    names: Sequence[str]  # of the sets, for messages

    @classmethod
    def of_labels(cls, labels: Iterable[Any], name: str) -> "NamedSets":
        """Return a set for each label. A column without a label is in no set."""
        sets: dict[Any, list[int]] = {}
        for column, label in enumerate(labels):
            if not is_missing(label):
                sets.setdefault(label, []).append(column)
        return cls.of(list(sets.values()), [f"{name}={label}" for label in sets])

    @classmethod
    def of(cls, sets: Sequence[Sequence[int]], names: Sequence[str]) -> "NamedSets":
        """Return these sets, without those of fewer than two columns, which say nothing."""
        kept = [k for k, members in enumerate(sets) if len(members) > 1]
        set_of = np.repeat(np.arange(len(kept)), [len(sets[k]) for k in kept])
        column = np.array([member for k in kept for member in sets[k]], np.int64)
        return cls(set_of, column, [names[k] for k in kept])

    def uneven(self, labels: Int64s, parts: int) -> list[str]:
        """Return the names of the sets that these labels do not spread evenly."""
        sets = ApartSets(self.set_of, self.column, np.ones_like(self.column), len(self.names))
        fewest, most = sets.count_ranges(labels, parts)
        return [self.names[k] for k in np.flatnonzero(most - fewest > 1).tolist()]

    def of_items(self, item: Int64s, fixed: Int64s, order: Int64s) -> ApartSets:
        """Return the sets in terms of items, given each column's item and each item's `fixed` part."""
        item_of_member = item[self.column]
        self._refuse_pair(item_of_member, len(order), lambda _: "they are in one group")
        self._refuse_pair(
            fixed[item_of_member], len(order), lambda part: f"both are fixed to part {order[part]}"
        )
        keys, count = np.unique(self.set_of * len(fixed) + item_of_member, return_counts=True)
        return ApartSets(keys // len(fixed), keys % len(fixed), count, len(self.names))

    def check_columns(self, columns: int) -> None:
        """Refuse a set that holds a position beyond the matrix's last column."""
        if (is_unknown := (self.column < 0) | (self.column >= columns)).any():
            k = first_true(is_unknown)
            raise InputError(
                f"{self.names[self.set_of[k]]} holds column {self.column[k]}, "
                f"but the columns are numbered from 0 to {columns - 1}"
            )

    def _refuse_pair(self, label: Int64s, parts: int, cause: Callable[[int], str]) -> None:
        """Refuse two members of a set that have one label, unless the set is larger than the parts."""
        listed = np.flatnonzero((label >= 0) & (np.bincount(self.set_of)[self.set_of] <= parts))
        listed = listed[np.lexsort((label[listed], self.set_of[listed]))]
        is_repeat = ~(run_starts(self.set_of[listed]) | run_starts(label[listed]))
        if is_repeat.any():
            one, other = listed[first_true(is_repeat) - 1], listed[first_true(is_repeat)]
            raise InputError(
                f"{self.names[self.set_of[one]]} keeps columns {self.column[one]} and {self.column[other]} "
                f"apart, but {cause(label[one])}"
            )


def checked_sets(given: Any, column_names: Sequence[Any] | None) -> NamedSets | None:
    """Check the argument `apart`. A whole number is a column's position, and anything else its name."""
    if given is None or isinstance(given, NamedSets):
        return given
    if not _is_collection(given):
        raise InputError(f"apart must be a list of sets of columns, not {given!r:.60}")
    position: dict[Any, int] = {}
    sets, names = [], []
    for key, members in given.items() if isinstance(given, Mapping) else enumerate(given):
        names.append(f"apart[{key!r}]")
        if not _is_collection(members):
            raise InputError(f"{names[-1]} is {members!r:.40}, but must be a set of columns, such as [0, 5]")
        columns = set()
        for member in members_of(members):
            if isinstance(member, Integral) and not isinstance(member, bool):
                columns.add(int(member))
                continue
            position = position or {name: j for j, name in enumerate(column_names or ())}
            if isinstance(member, bool | list) or member not in position:
                raise InputError(f"{names[-1]} holds {member!r:.40}, which is no column's position or name")
            columns.add(position[member])
        sets.append(sorted(columns))
    return NamedSets.of(sets, names)


def _is_collection(given: Any) -> bool:
    return (
        isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "ndim", 1) > 0
    )
