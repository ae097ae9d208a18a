"""Instances for tests and benchmarks, each hard in its own way.

All are SciPy CSR arrays. Those with a `seed` draw from ``numpy.random.default_rng(seed)``.
"""

import numpy as np
import scipy.sparse as sp

from .backends.array_types import Array
from .engine.mwu.adversary import against
from .errors import InputError
from .formats.files.integers import incidence
from .inputs.ones import store_entries
from .options import check_choice

__all__ = ["adversary", "gaussian", "grid_lines", "hadamard", "power_law_sets", "quadrants", "random_sets"]


def random_sets(rows: int, columns: int, size: int, *, seed: int = 0) -> sp.csr_array:
    """Sets of uniformly drawn members.

    Parameters
    ----------
    rows, columns : int
    size : int
        Draws for each set. A member that is drawn twice counts once.
    seed : int

    Examples
    --------
    >>> random_sets(100, 400, 8).shape
    (100, 400)
    """
    _check_counts(rows=rows, columns=columns, size=size)
    return _draw(np.full(rows, size), columns, np.random.default_rng(seed))


def power_law_sets(rows: int, columns: int, *, seed: int = 0) -> sp.csr_array:
    """Many small sets beside a few hubs, as in netlists and social data.

    Parameters
    ----------
    rows, columns : int
        The k-th set has ``4 * rows / k`` draws, or half as many as there are columns if that is fewer.
    seed : int

    Examples
    --------
    >>> sizes = power_law_sets(1000, 5000).sum(axis=1)
    >>> bool(sizes.max() > 100 * sizes.min())
    True
    """
    _check_counts(rows=rows, columns=columns)
    sizes = np.minimum(4 * rows // np.arange(1, rows + 1), (columns + 1) // 2)
    return _draw(sizes, columns, np.random.default_rng(seed))


def grid_lines(side: int) -> sp.csr_array:
    """The rows, columns and diagonals of a square board, whose cells are the columns.

    Parameters
    ----------
    side : int

    Examples
    --------
    >>> grid_lines(8).shape
    (46, 64)
    """
    _check_counts(side=side)
    down, across = np.indices((side, side)).reshape(2, -1)
    lines = np.stack([down, side + across, 2 * side + down + across, 5 * side - 2 + down - across], axis=1)
    return sp.csr_array(incidence(np.full(side * side, 4), lines.ravel(), 6 * side - 2).T)


def quadrants(points: int, *, seed: int = 0) -> sp.csr_array:
    """Random points in a square; each point's set holds those to its lower left. The rows are much alike.

    Parameters
    ----------
    points : int
    seed : int

    Examples
    --------
    >>> quadrants(50).diagonal().sum()
    np.float64(50.0)
    """
    _check_counts(points=points)
    height = np.random.default_rng(seed).permutation(points)
    return sp.csr_array(np.tril(height <= height[:, None]), dtype=np.float64)


def hadamard(order: int) -> sp.csr_array:
    """Sylvester's matrix of +1 and -1, for which no signs get below ``sqrt(order)``.

    Parameters
    ----------
    order : int
        A power of two.

    Examples
    --------
    >>> hadamard(2).toarray()
    array([[ 1.,  1.],
           [ 1., -1.]])
    """
    _check_counts(order=order)
    if order & (order - 1):
        raise InputError(f"order must be a power of two, not {order}")
    index = np.arange(order, dtype=np.uint32)
    return sp.csr_array(1.0 - 2.0 * (np.bitwise_count(index[:, None] & index) & 1))


def gaussian(rows: int, columns: int, *, seed: int = 0) -> sp.csr_array:
    """Standard normal entries, as when balancing the covariates (rows) of an experiment's units.

    Parameters
    ----------
    rows, columns : int
    seed : int

    Examples
    --------
    >>> gaussian(5, 200).nnz
    1000
    """
    _check_counts(rows=rows, columns=columns)
    return sp.csr_array(np.random.default_rng(seed).standard_normal((rows, columns)))


def adversary(columns: int, *, method: str = "auto", heavy: bool = False, seed: int = 0) -> sp.csr_array:
    """Rows built against the order and the tie-breaks of `balance`, so that its guard keeps refusing steps.

    Parameters
    ----------
    columns : int
    method : {"auto", "bootstrap"}
        The method to attack.
    heavy : bool
        Whether a few large entries carry much of each attacking row.
    seed : int
        The seed of the `balance` call to attack.

    Examples
    --------
    >>> import gpudisc
    >>> result = gpudisc.balance(adversary(50_000), effort=0)
    >>> result.stats.method, result.within_bounds  # the default had to hand over
    ('pairwise', True)
    """
    _check_counts(columns=columns)
    check_choice("method", method, ("auto", "bootstrap"))
    return against(method, int(columns), heavy, seed)


def _draw(sizes: Array, columns: int, generator: np.random.Generator) -> sp.csr_array:
    members = generator.integers(columns, size=sizes.sum(), dtype=np.int32)
    return store_entries(incidence(sizes, members, columns))


def _check_counts(**counts: int) -> None:
    for name, count in counts.items():
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"{name} must be a positive integer, not {count!r}")
