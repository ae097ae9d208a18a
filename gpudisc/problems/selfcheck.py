"""Small jobs that reach every kernel, compared bit for bit with the NumPy backend."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import gallery
from ..backends.interface import Array, Backend, Columns, Prices, Weights
from ..backends.memory import move
from ..backends.reference import NumpyBackend
from ..engine.job import Job
from ..engine.refinement import refine
from .canonical import compress
from .matrix import Matrix
from .reduction import find_signs, goal_for, instance_of_some

# Columns in the test matrices: enough for batches, and enough for many blocks and threads.
BRIEF, THOROUGH = 450, 8000


def mismatches(open_backend: Callable[[], Backend], columns: int) -> list[str]:
    """What differs from NumPy, or fails. Empty if all is well."""
    found = []
    for name, matrix, objective, method in _cases(columns):
        expected = _outputs(NumpyBackend, matrix, objective, method)
        try:
            got = _outputs(open_backend, matrix, objective, method)
        except Exception as error:  # an untried device may fail in any way
            found.append(f"{name}: {type(error).__name__}: {error}")
            continue
        if wrong := [key for key in expected if not np.array_equal(expected[key], got.get(key, ()))]:
            found.append(f"{name}: {', '.join(wrong)} differ from NumPy's")
    return found


def _cases(columns: int) -> Iterator[tuple[str, Any, str, str]]:
    triangle = np.ones((3, 3)) - np.eye(3)
    ones = sp.block_diag([gallery.power_law_sets(columns // 2, columns), triangle], format="csr")
    yield "sets in batches", ones, "absolute", "auto"
    weighted = sp.csr_array(sp.vstack([gallery.random_sets(columns, columns, 3), np.ones((2, columns))]))
    weighted.data = np.random.default_rng(0).standard_normal(weighted.nnz)
    yield "weights in batches", weighted, "relative", "auto"
    yield "weights by contraction", weighted, "absolute", "bootstrap"
    yield "derandomised partitions", gallery.random_sets(40, columns // 6, 6), "absolute", "paper"
    yield "long columns by contraction", gallery.gaussian(1100, 34), "absolute", "bootstrap"


class _Watched:
    """A backend that remembers its per-row state, which shows a wrong last bit long before the signs do."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.state: dict[str, Array] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def reweigh(self, columns: Columns, weights: Weights, *rest: Any) -> None:
        self.state |= {"weights": weights.weight, "leans": weights.lean, "risks": weights.state}
        self._backend.reweigh(columns, weights, *rest)

    def aim_rows(self, prices: Prices, *rest: Any) -> None:
        self.state["prices"] = prices.price
        if prices.step is not None:
            self.state["prices of flips"] = prices.step
        self._backend.aim_rows(prices, *rest)


def _other_outputs(job: Job, matrix: Matrix) -> dict[str, Array]:
    """The kernels and branches that only rounding, splitting and colouring use."""
    xp, n = job.backend.xp, matrix.rows.shape[1]
    chain = xp.arange(n, dtype=np.int32)
    instance, fineness = instance_of_some(matrix, chain[::2], n)
    signs = (1 - (chain[::2] & 2)).astype(np.int8)
    sums = job.backend.add_columns(instance.columns, signs + 0.3)
    goal = goal_for(matrix, fineness, "absolute", 0.0, lambda _: 0.0)
    refine(job, instance, goal, signs, sums, effort=0.001)  # one sweep, so that its flips' prices remain
    return {
        "constant rows": sums,
        "equal sides": find_signs(job, matrix, "absolute", 0.0, "auto", effort=0.05, equal_sizes=True),
        "products": matrix.times(xp.arange(n) * (1 / n), absolute=True),
        "alternation": job.backend.alternate(chain[:-1].copy(), chain[1:].copy(), n),
    }


def _outputs(
    open_backend: Callable[[], Backend], given: Any, objective: str, method: str
) -> dict[str, Array]:
    backend: Any = _Watched(open_backend())
    with closing(backend), np.errstate(all="ignore"):
        matrix, job = Matrix(compress(given), backend), Job(backend, 0, lambda done: None)
        signs = find_signs(job, matrix, objective, 0.0, method, effort=0.2)
        arrays = {"signs": signs, "row sums": matrix.sums(signs), "bounds": matrix.bounds}
        if method == "paper":
            arrays |= _other_outputs(job, matrix)
        scalars = {"lower bounds": matrix.lower_bound(objective), "steps": job.steps}
        return {name: move(array, np) for name, array in (arrays | backend.state).items()} | scalars
