"""Splitting samples so that the parts are alike in every field."""

import hashlib
import random
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Float64s, Int64s
from ..backends.choice import fastest_cpu_backend
from ..certificate.recheck import certify
from ..engine.initial.strata import RareLabelTargets, stratify
from ..engine.job import Job
from ..engine.refinement.k_way.rare import label_counts
from ..errors import InputError, collected_warnings, warn
from ..formats.files.locations import FilePath
from ..inputs.encoding import Encoding, classes_of, encode
from ..inputs.fields import Samples, level_name
from ..inputs.request import Request
from ..inputs.sizes import shares_and_sizes
from ..options import Options
from .parts import Imbalance
from .results import Split
from .split import find_split

# Numbers that may be amounts count as classes only if the parts' means then differ by less than this share of
# their standard deviation.
CLOSE_MEANS = 1e-3
# A split that repeats an earlier one is made anew at most this often.
MOST_RETRIES = 4


class SampleSplit:
    """The task of splitting some samples. Rare labels go first to the `favoured`, or the largest, parts."""

    def __init__(
        self,
        samples: Samples,
        request: Request,
        *,
        weights: Float64s | None = None,
        favoured: list[int] | None = None,
    ) -> None:
        self._samples, self._request, self._weights = samples, request, weights
        shares, self._sizes = shares_and_sizes(request.parts, samples.size)
        by_share = np.argsort(-shares, kind="stable").tolist()
        self._targets = RareLabelTargets(favoured or by_share, has_training=bool(favoured or np.ptp(shares)))
        is_plain = request.has_only_sizes and weights is None
        self._classes = classes_of(samples) if is_plain else None

    @cached_property
    def encoding(self) -> Encoding:
        """The samples' fields as the rows of a matrix."""
        return encode(self._samples, weights=self._weights, exact_sizes=self._request.exact_sizes)

    @cached_property
    def imbalance(self) -> Imbalance:
        """The criterion to minimise for that matrix."""
        rows, _, importance, is_label, _ = self.encoding
        return Imbalance(importance, rows[np.flatnonzero(is_label)], self._targets)

    def labels(self, options: Options) -> Int64s:
        """Return a part for each sample. Exact strata get no certificate, which would cost more."""
        strata = self._strata(options)
        return self._searched(options, None).labels if strata is None else strata

    def labels_unlike(self, earlier: set[bytes], options: Options) -> Int64s:
        """Return labels that are not among the earlier ones if that is easy, and add them to those.

        With few groups, every seed may find the one best split. Each retry then fixes a random sample of the
        second part to the first, and its group with it. A retry that would need a warning is given up.
        """
        first = labels = self.labels(options)
        fixed, draw = np.full(len(labels), -1), random.Random(options.seed).random
        for _ in range(MOST_RETRIES):
            second_part = np.flatnonzero(labels == 1)
            if _digest(labels) not in earlier or not len(second_part):
                break
            fixed[second_part[int(draw() * len(second_part))]] = 0
            with collected_warnings() as notes, suppress(InputError):  # the first part may have no room
                labels = self._searched(options, None, fixed=fixed).labels
            if notes:
                labels = first
                break
        labels = first if _digest(labels) in earlier else labels
        earlier.add(_digest(labels))
        return labels

    def certified(self, options: Options, checkpoint: FilePath | None = None) -> Split:
        """Return the whole `Split`, with its rechecked deviations and bounds, and not only its labels."""
        return self._searched(options, self._strata(options), checkpoint)

    def _searched(
        self, options: Options, strata: Int64s | None, checkpoint: FilePath | None = None, **changes: Any
    ) -> Split:
        """Split by the request with these changes, and warn of rare labels that do not reach every part."""
        rows, row_weights = self.encoding.rows, self.encoding.row_weights
        result = find_split(
            rows,
            self._request._replace(**changes),
            self.imbalance,
            options,
            row_weights=row_weights,
            strata=strata,
            checkpoint=checkpoint,
        )
        if result.stats.method != "strata":
            held = label_counts(self.imbalance.label_matrix, result.labels, len(self._sizes))
            self._warn_of_absent_labels(
                held, lambda k: self.encoding.names[np.flatnonzero(self.encoding.is_label)[k]]
            )
        return result

    def _strata(self, options: Options) -> Int64s | None:
        if (classes := self._classes) is None:
            return None
        job = Job(fastest_cpu_backend(threads=1), int(options.seed), progress=lambda done: None)
        labels = stratify(job, classes.codes, self._sizes, self._targets, classes.values)
        if labels is None:
            return None
        certify((np.bincount(labels, minlength=len(self._sizes)) == self._sizes).all(), "the strata")
        if classes.values is not None and classes.may_be_amounts:
            values = classes.values[classes.codes]
            variance = (values * values).cumsum()[-1] / len(values)
            return (
                labels
                if np.ptp(np.bincount(labels, values) / self._sizes) <= CLOSE_MEANS * np.sqrt(variance)
                else None
            )
        shape = len(classes.levels), len(self._sizes)
        held = sp.coo_array((np.ones(len(labels), np.int32), (classes.codes, labels)), shape=shape).tocsr()
        self._warn_of_absent_labels(held, lambda k: level_name(classes.name, classes.levels[k]))
        return labels

    def _warn_of_absent_labels(self, held: sp.csr_array, name_of: Callable[[int], str]) -> None:
        """Warn of labels that miss a part they could reach. `held` is a table of labels by parts."""
        reached, count = np.diff(held[:, self._targets.parts].indptr), held.sum(axis=1)
        # A label cannot reach more parts than it has samples.
        lacking = np.flatnonzero(reached < np.minimum(count, len(self._targets.parts)))
        if not len(lacking):
            return
        commonest = int(lacking[count[lacking].argmax()])
        warn(
            f"{len(lacking):,} rare label(s) do not reach every part; the commonest, "
            f"{name_of(commonest)!r:.60}, has {count[commonest]:,} sample(s), "
            f"in {reached[commonest]:,} of {len(self._targets.parts):,} parts"
        )


def _digest(labels: Int64s) -> bytes:
    return hashlib.sha256(labels.tobytes()).digest()
