"""Bringing rare labels to the parts that lack them. This is small work, for the host."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....backends.array_types import Bools, Int64s
from ...initial.strata import DISPLACED, MOST_CELLS, RareLabelTargets
from ...job import Job

# Other than the training part, a part takes in at most this share of its size. More would spoil its balance.
TAKEN_SHARE = 0.1
# A limit on cost: the moves are made one at a time, in Python.
MOST_MOVES = 2000
# A move chooses among this many items with the label, and as many items to send back.
CANDIDATES = 32
# Where a part has up to this many items with a label, one of them is pinned, or the search might lose them.
SCARCE_ITEMS = 2
# The same for groups, which move more freely.
SCARCE_GROUPS = 8


class Covered(NamedTuple):
    labels: Int64s
    is_pinned: Bools  # a further search must leave these items where they are


def label_counts(label_matrix: sp.csr_array, labels: Int64s, parts: int) -> sp.csr_array:
    """Return how many items of each part have each label. `label_matrix` has a row for each label."""
    arrays = np.ones(label_matrix.nnz, np.int64), labels[label_matrix.indices], label_matrix.indptr.copy()
    counts = sp.csr_array(arrays, shape=(label_matrix.shape[0], parts))
    counts.sum_duplicates()
    return counts


def cover(
    job: Job,
    label_matrix: sp.csr_array,
    labels: Int64s,
    targets: RareLabelTargets,
    *,
    is_free: Bools,
    sizes: Int64s | None,
) -> Covered:
    """Move items to the parts that lack their labels. Unless items have sizes, another item goes back."""
    parts = max(int(labels.max()), *targets.parts) + 1
    if label_matrix.shape[0] * parts > MOST_CELLS:
        return Covered(labels, np.zeros(len(labels), bool))
    coverage = _Coverage(label_matrix, labels, parts, is_free, sizes)
    frequency = np.diff(label_matrix.indptr)
    part_size = np.bincount(labels, sizes, parts)
    capacity = np.minimum(np.maximum(DISPLACED, TAKEN_SHARE * part_size), part_size / 2)
    tried = 0
    for part in targets.parts:
        is_training = targets.has_training and part == targets.parts[0]
        left = part_size[part] / 2 if is_training else capacity[part]
        can_spare = frequency > (0 if is_training else (coverage.counts > 0).sum(axis=1))
        lacking = np.flatnonzero((coverage.counts[:, part] == 0) & can_spare)
        commonest_first = lacking[np.argsort(-frequency[lacking], kind="stable")]
        for label in commonest_first[: MOST_MOVES - tried].tolist():
            tried += 1
            if not coverage.counts[label, part]:
                most_size = max(left, 1) if left > 0 else 0
                left -= coverage.bring(label, part, most_size=most_size, at_any_cost=is_training)
    job.count(in_turn=max(tried, 1))
    return Covered(coverage.labels, coverage.pinned(targets))


class _Coverage:
    def __init__(
        self, label_matrix: sp.csr_array, labels: Int64s, parts: int, is_free: Bools, sizes: Int64s | None
    ) -> None:
        self.labels = labels.copy()
        self.counts = label_counts(label_matrix, labels, parts).toarray()
        self._by_label = label_matrix
        self._by_item = label_matrix.tocsc()
        self._is_free = is_free.copy()
        self._sizes = sizes
        self._cursor = 0  # where the search for an item to send back goes on

    def bring(self, label: int, part: int, *, most_size: float, at_any_cost: bool) -> int:
        """Bring the label to the part, and return the size that moved. A move costs the labels it removes."""
        items = _indices_of(self._by_label, label)
        items = items[self._is_free[items]]
        sizes = np.ones(len(items), np.int64) if self._sizes is None else self._sizes[items]
        smallest = np.argsort(sizes, kind="stable")[:CANDIDATES]
        choices = [(self._losses(items[k]), sizes[k], items[k]) for k in smallest if sizes[k] <= most_size]
        if not choices:
            return 0
        losses, size, item = min(choices)
        if losses and not at_any_cost:
            return 0
        if self._sizes is None:
            if (other := self._spare_item(part)) is None:
                return 0
            self._move(other, self.labels[item])
        self._move(item, part)
        return int(size)

    def pinned(self, targets: RareLabelTargets) -> Bools:
        """Return which items to pin: one for each label and part, where the part has few with that label."""
        label, item = self._by_label.nonzero()
        part = self.labels[item]
        is_in_training = targets.has_training & (part == targets.parts[0])
        matters = (np.diff(self._by_label.indptr)[label] > 1) | is_in_training
        is_scarce = self.counts[label, part] <= (SCARCE_ITEMS if self._sizes is None else SCARCE_GROUPS)
        scarce = np.flatnonzero(is_scarce & matters)
        if self._sizes is not None:  # the smallest is least in the way
            scarce = scarce[np.argsort(self._sizes[item[scarce]], kind="stable")]
        cell = label * np.int64(self.counts.shape[1]) + part
        first_in_cell = np.unique(cell[scarce], return_index=True)[1]
        is_pinned = np.zeros(len(self.labels), bool)
        is_pinned[item[scarce[first_in_cell]]] = True
        return is_pinned

    def _spare_item(self, part: int) -> int | None:
        """Return an item that the part can give up without losing a label, if one is soon found."""
        for _ in range(CANDIDATES * self.counts.shape[1] * 8):
            item = self._cursor = (self._cursor + 1) % len(self.labels)
            if self.labels[item] == part and self._is_free[item] and not self._losses(item):
                return item
        return None

    def _losses(self, item: int) -> int:
        """Return how many labels the item's part would lose with it."""
        return int((self.counts[_indices_of(self._by_item, item), self.labels[item]] == 1).sum())

    def _move(self, item: int, part: int) -> None:
        labels_of_item = _indices_of(self._by_item, item)
        self.counts[labels_of_item, self.labels[item]] -= 1
        self.counts[labels_of_item, part] += 1
        self.labels[item] = part
        self._is_free[item] = False


def _indices_of(matrix: sp.csr_array | sp.csc_array, line: int) -> Int64s:
    return matrix.indices[matrix.indptr[line] : matrix.indptr[line + 1]]
