"""scikit-learn splitters whose folds are alike in every label, category and number.

`y` has a row for each sample. It may be class labels, continuous targets, a dense or sparse label
matrix, lists of tags, or a data frame that mixes flags, categories, numbers and missing values.
"""

import math
from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

try:
    from sklearn.model_selection import BaseCrossValidator
    from sklearn.utils import check_random_state, indexable
except ImportError as error:
    raise ImportError(
        "gpudisc.model_selection needs scikit-learn; install gpudisc with its extra sklearn"
    ) from error

from .backends.array_types import Array, Int64s
from .backends.memory import device_of, library_of
from .errors import InputError
from .inputs.fields import Samples, samples_of
from .inputs.foreign import adapted, warn_of_other_orders
from .inputs.request import Request
from .inputs.vectors import checked_weights
from .options import BackendName, Options, check_number
from .problems.samples import SampleSplit

__all__ = ["BalancedKFold", "BalancedShuffleSplit", "train_test_split"]


class _Splitter(BaseCrossValidator):  # type: ignore[misc]
    """What the two splitters share."""

    # Weights that are routed to an estimator come here only after set_split_request(sample_weight=True).
    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True, "sample_weight": False}
    threads: int | None = None  # for splitters that earlier versions pickled

    def __init__(
        self, n_splits: int, random_state: Any, effort: float, backend: BackendName, threads: int | None
    ) -> None:
        self.threads = threads
        self.n_splits, self.random_state, self.effort, self.backend = n_splits, random_state, effort, backend

    def get_n_splits(
        self, X: Any = None, y: Any = None, groups: Any = None, sample_weight: Any = None
    ) -> int:
        """Return the number of splits. The arguments are ignored."""
        return self.n_splits

    def _options(self, seed: int) -> Options:
        return Options(effort=self.effort, seed=seed, backend=self.backend, threads=self.threads)


class BalancedKFold(_Splitter):
    """K folds of equal size, each with its share of every label.

    Parameters
    ----------
    n_splits : int
    shuffle : bool
        Whether `random_state` chooses the folds. Otherwise they are always the same.
    random_state : int or RandomState, optional
        As in scikit-learn: an integer gives the same folds on each call, and ``None`` draws from NumPy's
        global state.
    effort, backend, threads : as for `gpudisc.balance`

    Examples
    --------
    >>> y = [[1, 0], [1, 0], [0, 1], [0, 1], [1, 1], [1, 1]]
    >>> [np.take(y, test, axis=0).sum(axis=0) for train, test in BalancedKFold(2).split(y, y)]
    [array([2, 2]), array([2, 2])]
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        shuffle: bool = False,
        random_state: Any = None,
        effort: float = 1,
        backend: BackendName = "auto",
        threads: int | None = None,
    ) -> None:
        check_number("n_splits", n_splits, 2, 2**31 - 1, whole=True)
        if not shuffle and random_state is not None:
            raise InputError("random_state has no effect unless shuffle is True")
        super().__init__(n_splits, random_state, effort, backend, threads)
        self.shuffle = shuffle

    def split(
        self, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None
    ) -> Iterator[tuple[Int64s, Int64s]]:
        """The training and test indices of each fold.

        Samples with one label in `groups` stay together. With `sample_weight`, the folds have equal weights
        and equal weighted means. A warning says if a label misses a fold, or whole groups miss the sizes.
        """
        samples = _samples_in(X, y, groups, sample_weight)
        weights = checked_weights(sample_weight, samples.size)
        seed = _seed(self.random_state) if self.shuffle else 0
        labels = SampleSplit(samples, Request(self.n_splits, groups), weights=weights).labels(
            self._options(seed)
        )
        for fold in range(self.n_splits):
            yield np.flatnonzero(labels != fold), np.flatnonzero(labels == fold)


class BalancedShuffleSplit(_Splitter):
    """Independent splits into a training and a test set, each with its share of every label.

    Parameters
    ----------
    n_splits : int
    test_size, train_size : float or int, optional
        A share or a number of samples. One defaults to the rest; with neither, the test set gets 0.1.
    random_state : int or RandomState, optional
        As for `BalancedKFold`.
    effort, backend, threads : as for `gpudisc.balance`

    Examples
    --------
    >>> y = np.array(["cat"] * 12 + ["dog"] * 4)
    >>> train, test = next(BalancedShuffleSplit(test_size=0.25).split(y, y))
    >>> sorted(y[test].tolist())
    ['cat', 'cat', 'cat', 'dog']
    """

    def __init__(
        self,
        n_splits: int = 10,
        *,
        test_size: Any = None,
        train_size: Any = None,
        random_state: Any = None,
        effort: float = 1,
        backend: BackendName = "auto",
        threads: int | None = None,
    ) -> None:
        check_number("n_splits", n_splits, 1, 2**31 - 1, whole=True)
        super().__init__(n_splits, random_state, effort, backend, threads)
        self.test_size, self.train_size = test_size, train_size

    def split(
        self, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None
    ) -> Iterator[tuple[Int64s, Int64s]]:
        """Yield the shuffled training and test indices of each split. Sizes count samples, not groups."""
        samples, seed = _samples_in(X, y, groups, sample_weight), _seed(self.random_state)
        request = Request(_sizes(samples.size, self.train_size, self.test_size), groups)
        weights = checked_weights(sample_weight, samples.size)
        task, earlier = SampleSplit(samples, request, weights=weights, favoured=[0, 1]), set[bytes]()
        for k in range(self.n_splits):
            options = self._options((seed << 32) + k)
            labels = task.labels(options) if groups is None else task.labels_unlike(earlier, options)
            order = np.random.default_rng([seed, k]).permutation(len(labels))
            yield order[labels[order] == 0], order[labels[order] == 1]


def train_test_split(
    *arrays: Any,
    test_size: float | None = None,
    train_size: float | None = None,
    random_state: Any = None,
    shuffle: bool = True,
    stratify: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    effort: float = 1,
    backend: BackendName = "auto",
    threads: int | None = None,
) -> list[Any]:
    """Split arrays into training and test sets that are alike in `stratify`.

    Parameters
    ----------
    *arrays : lists, arrays, sparse matrices or data frames of one length
    test_size, train_size : float or int, optional
        A share or a number of samples. One defaults to the rest; with neither, the test set gets 0.25.
    random_state : int or RandomState, optional
    shuffle : bool
        If false, samples keep their order, and the split is always the same.
    stratify : optional
        What to balance. The default is the last of `arrays`.
    groups : array, optional
        Samples with one label stay together.
    sample_weight : array, optional
        Each sample counts by its weight.
    effort, backend, threads : as for `gpudisc.balance`

    Returns
    -------
    list
        The training and the test part of each array in turn.

    Examples
    --------
    >>> X, y = np.arange(8), np.array([0, 0, 0, 0, 1, 1, 1, 1])
    >>> X_train, X_test, y_train, y_test = train_test_split(X, y, shuffle=False)
    >>> y_test
    array([0, 1])
    """
    if not arrays:
        raise InputError("train_test_split needs at least one array")
    if test_size is None and train_size is None:
        test_size = 0.25
    arrays, sizes = _indexable(*arrays), {"test_size": test_size, "train_size": train_size}
    state = 0 if random_state is None and not shuffle else random_state
    splitter = BalancedShuffleSplit(
        1, **sizes, random_state=state, effort=effort, backend=backend, threads=threads
    )
    sides = next(
        splitter.split(arrays[0], arrays[-1] if stratify is None else stratify, groups, sample_weight)
    )
    return [_samples(array, side if shuffle else np.sort(side)) for array in arrays for side in sides]


def _samples(array: Any, index: Array) -> Any:
    """Return these samples of an array, in the array's kind. scikit-learn's function for this is private."""
    if library_of(array) is not np:
        with device_of(array):
            return array[library_of(array).asarray(index)]
    if array is None:
        return None
    if hasattr(array, "iloc") or type(array).__module__.startswith("pyarrow"):
        return array.take(index)
    return array[index] if hasattr(array, "shape") else [array[k] for k in index.tolist()]


def _indexable(*arrays: Any) -> Any:
    try:
        return indexable(*arrays)
    except ValueError as error:
        raise InputError(str(error)) from None


def _samples_in(X: Any, y: Any, groups: Any, sample_weight: Any) -> Samples:
    warn_of_other_orders(X=X, y=y, groups=groups, sample_weight=sample_weight)
    if y is not None:
        return samples_of(_indexable(X, adapted(y) if library_of(y) is np else y.get(), groups)[1])
    if groups is None and sample_weight is None:
        raise InputError("y is needed, or groups or sample_weight: they are what the splits balance")
    given = sample_weight if groups is None else groups
    return Samples([], len(_indexable(X, given)[1]))


def _seed(random_state: Any) -> int:
    if random_state is None or random_state is np.random:
        random_state = check_random_state(None)
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(8))
    check_number("random_state", random_state, 0, 2**64, whole=True)
    return int(random_state)


def _sizes(samples: int, train_size: Any, test_size: Any) -> list[int]:
    """Return the sizes of the training set, the test set and any rest, rounded as scikit-learn does."""
    counts = []
    test_size = None if test_size == "default" else test_size  # iterative-stratification's word for it
    if train_size is None and test_size is None:
        test_size = 0.1
    for name, size, rounded in ("train_size", train_size, math.floor), ("test_size", test_size, math.ceil):
        if isinstance(size, Real) and not isinstance(size, Integral) and 0 < float(size) < 1:
            size = rounded(float(size) * samples)
        elif not (size is None or isinstance(size, Integral)):
            raise InputError(f"{name} must be a share between 0 and 1, or a whole number, not {size!r}")
        counts.append(size)
    train = samples - counts[1] if counts[0] is None else counts[0]
    test = samples - train if counts[1] is None else counts[1]
    if min(train, test) < 1 or train + test > samples:
        raise InputError(f"cannot take {train} training and {test} test samples from {samples}")
    return [train, test, samples - train - test][: 2 + (train + test < samples)]
