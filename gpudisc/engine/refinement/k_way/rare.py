"""Bringing rare labels to the parts that lack them. This is small work, for the host."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....backends.array_types import Bools, Int64s
from ...initial.strata import DISPLACED, MOST_CELLS, RareLabelTargets
from ...job import Job

# Other than the training part, a part takes in at most this share of its size. No more items move than this.
TAKEN_SHARE, MOST_MOVES = 0.1, 2000
# A move chooses among this many label_matrix, and as many items to send back.
CANDIDATES = 32
# Where a part has up to this many holders of a label, one of them is pinned there. Groups move more freely.
FEW_HOLDERS, FEW_GROUPS = 2, 8


class Covered(NamedTuple):
    labels: Int64s
    is_pinned: Bools  # a further search must leave these items where they are


def label_counts(label_matrix: sp.csr_array, labels: Int64s, parts: int) -> sp.csr_array:
    """How many items of each part have each label. `label_matrix` has a row for each label."""
    arrays = np.ones(label_matrix.nnz, np.int64), labels[label_matrix.indices], label_matrix.indptr.copy()
    held = sp.csr_array(arrays, shape=(label_matrix.shape[0], parts))
    held.sum_duplicates()
    return held


def cover(
    job: Job,
    label_matrix: sp.csr_array,
    labels: Int64s,
    targets: RareLabelTargets,
    *,
    is_free: Bools,
    sizes: Int64s | None,
) -> Covered:
    """Move holders to the parts that lack their labels. Unless items have sizes, another item goes back."""
    parts = max(int(labels.max()), *targets.parts) + 1
    if label_matrix.shape[0] * parts > MOST_CELLS:
        return Covered(labels, np.zeros(len(labels), bool))
    state = _Coverage(label_matrix, labels, parts, is_free, sizes)
    count, capacity = np.diff(label_matrix.indptr), np.bincount(labels, sizes, parts)
    allowed, tried = np.minimum(np.maximum(DISPLACED, TAKEN_SHARE * capacity), capacity / 2), 0
    for part in targets.parts:
        is_training = targets.has_training and part == targets.parts[0]
        left = capacity[part] / 2 if is_training else allowed[part]
        can_spare = count > (0 if is_training else (state.held > 0).sum(axis=1))
        lacking = np.flatnonzero((state.held[:, part] == 0) & can_spare)
        for label in lacking[np.argsort(-count[lacking], kind="stable")][: MOST_MOVES - tried].tolist():
            tried += 1
            if not state.held[label, part]:
                left -= state.bring(
                    label, part, most=max(left, 1) if left > 0 else 0, at_any_cost=is_training
                )
    job.count(in_turn=max(tried, 1))

    label, item = label_matrix.nonzero()
    part = state.labels[item]
    matters = (count[label] > 1) | (targets.has_training & (part == targets.parts[0]))
    is_scarce = state.held[label, part] <= (FEW_HOLDERS if sizes is None else FEW_GROUPS)
    scarce = np.flatnonzero(is_scarce & matters)
    if sizes is not None:  # the smallest is least in the way
        scarce = scarce[np.argsort(sizes[item[scarce]], kind="stable")]
    first_in_cell = np.unique((label * np.int64(parts) + part)[scarce], return_index=True)[1]
    is_pinned = np.zeros(len(labels), bool)
    is_pinned[item[scarce[first_in_cell]]] = True
    return Covered(state.labels, is_pinned)


class _Coverage:
    def __init__(
        self, label_matrix: sp.csr_array, labels: Int64s, parts: int, is_free: Bools, sizes: Int64s | None
    ) -> None:
        self.labels, self.held = labels.copy(), label_counts(label_matrix, labels, parts).toarray()
        self._label_matrix, self._by_item, self._is_free, self._sizes = (
            label_matrix,
            label_matrix.tocsc(),
            is_free.copy(),
            sizes,
        )
        self._next = 0  # where the search for an item to send back goes on

    def bring(self, label: int, part: int, *, most: float, at_any_cost: bool) -> int:
        """Returns the size that the part took in."""
        items = self._label_matrix.indices[
            self._label_matrix.indptr[label] : self._label_matrix.indptr[label + 1]
        ]
        items = items[self._is_free[items]]
        sizes = np.ones(len(items), np.int64) if self._sizes is None else self._sizes[items]
        smallest = np.argsort(sizes, kind="stable")[:CANDIDATES]
        choices = [(self._losses(items[k]), sizes[k], items[k]) for k in smallest if sizes[k] <= most]
        if not choices or (min(choices)[0] and not at_any_cost):
            return 0
        _, size, item = min(choices)
        if self._sizes is None:
            if (other := self._spare_item(part)) is None:
                return 0
            self._move(other, self.labels[item])
        self._move(item, part)
        return int(size)

    def _spare_item(self, part: int) -> int | None:
        """One that takes no label away from the part."""
        for _ in range(CANDIDATES * self.held.shape[1] * 8):
            item = self._next = (self._next + 1) % len(self.labels)
            if self.labels[item] == part and self._is_free[item] and not self._losses(item):
                return item
        return None

    def _labels_of(self, item: int) -> Int64s:
        return self._by_item.indices[self._by_item.indptr[item] : self._by_item.indptr[item + 1]]

    def _losses(self, item: int) -> int:
        """The labels that its part would lose with it."""
        return int((self.held[self._labels_of(item), self.labels[item]] == 1).sum())

    def _move(self, item: int, part: int) -> None:
        self.held[self._labels_of(item), self.labels[item]] -= 1
        self.held[self._labels_of(item), part] += 1
        self.labels[item], self._is_free[item] = part, False
