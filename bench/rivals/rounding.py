"""Other ways to round."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

CUBE = """
library(sampling)
given <- as.matrix(read.table("given.txt"))
set.seed({seed})
took <- system.time(drawn <- samplecube(given[, -1], given[, 1], comment = FALSE, method = 2))
cat(took[["elapsed"]], round(drawn))
"""


def randomised(fractions: Any, seed: int) -> Any:
    return np.random.default_rng(seed).random(len(fractions)) < fractions


def cube_method(matrix: Any, fractions: Any, seed: int) -> tuple[Any, float] | None:
    """A sample of fixed size from R's package `sampling`, and its seconds. None without that package."""
    if not shutil.which("Rscript"):
        return None
    # The method balances each variable over the probability. It lands by dropping the last ones first.
    variables = np.vstack([np.ones(len(fractions)), matrix.toarray()]) * fractions
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "given.txt"), np.column_stack([fractions, variables.T]))
        command = ["Rscript", "-e", CUBE.format(seed=seed)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        return None
    seconds, *drawn = map(float, done.stdout.split())
    return np.array(drawn), seconds


def by_maximum_flow(table: Any) -> Any:
    """Controlled rounding with OR-Tools. A further row and column make every margin whole."""
    from ortools.graph.python import max_flow

    fraction = np.pad(table % 1, (0, 1))
    fraction[:-1, -1] = -fraction[:-1].sum(axis=1) % 1
    fraction[-1] = -fraction.sum(axis=0) % 1
    (m, n), (row, column) = fraction.shape, fraction.nonzero()
    source, sink, network = m + n, m + n + 1, max_flow.SimpleMaxFlow()
    cells = network.add_arcs_with_capacity(row, m + column, np.ones(len(row), int))
    network.add_arcs_with_capacity(np.full(m, source), np.arange(m), np.rint(fraction.sum(axis=1)))
    network.add_arcs_with_capacity(m + np.arange(n), np.full(n, sink), np.rint(fraction.sum(axis=0)))
    network.solve(source, sink)
    raised = np.zeros((m, n))
    raised[row, column] = network.flows(cells)
    return np.floor(table) + raised[:-1, :-1]
