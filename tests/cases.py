"""Matrices that every method and backend must handle."""

import numpy as np
import scipy.sparse as sp

from gpudisc import gallery


def reweighted(matrix, draw):
    matrix.data = draw(np.random.default_rng(1), matrix.nnz)
    return matrix


def _log_uniform(low, high):
    return lambda generator, size: (
        10.0 ** generator.uniform(low, high, size) * generator.choice([-1, 1], size)
    )


def _with_hubs():
    """A full row and a full column, among rows and columns that are mostly empty."""
    matrix = sp.lil_array(sp.random_array((300, 500), density=0.001, random_state=0))
    matrix[7], matrix[:, 11] = 1, 1
    matrix[9] = 0
    return sp.csr_array(matrix)


SMALL = {
    "no rows": np.empty((0, 5)),
    "no columns": np.empty((4, 0)),
    "nothing": np.empty((0, 0)),
    "all zero": np.zeros((3, 4)),
    "one entry": np.array([[-2.5]]),
    "one row": np.arange(1.0, 41.0)[None],
    "one column": np.arange(1.0, 41.0)[:, None],
    "empty rows and columns": np.array([[0, 0, 0, 0], [1, 0, 2, 3], [0, 0, 0, 0], [4, 0, 0, 4.0]]),
    "constant rows": np.outer([3, -0.1, 1e-200, 1e200], np.ones(37)),
    "subnormal": np.array([[5e-324, 1e-323, 5e-324, 2e-323], [1e-310, 0, 3e-310, 1e-315]]) * 2**20,
    "tiny": reweighted(gallery.random_sets(20, 40, 6), _log_uniform(-306, -300)),
    "huge": reweighted(gallery.random_sets(20, 40, 6), _log_uniform(295, 300)),
    "all magnitudes": reweighted(gallery.random_sets(30, 50, 8), _log_uniform(-306, 300)),
}

# Above 400 columns, so that batches run.
MEDIUM = {
    "sets": gallery.random_sets(150, 450, 9),
    "power law": gallery.power_law_sets(200, 450),
    "hubs": _with_hubs(),
    "alike columns": np.triu(np.ones((4, 4)))[:, np.arange(450) % 4],
    "heavy entries": reweighted(gallery.random_sets(80, 450, 20), _log_uniform(-3, 3)),
    "covariates": gallery.gaussian(4, 450),
}

# A path of four vertices, as a METIS file.
METIS = "4 3\n2\n1 3\n2 4\n3\n"
