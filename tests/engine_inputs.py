"""Jobs and matrices in the engine's own terms, for tests of single phases."""

from contextlib import closing, contextmanager

import numpy as np
import scipy.sparse as sp

from gpudisc.backends.choice import open_backend
from gpudisc.backends.cpu.reference import NumpyBackend
from gpudisc.backends.interface import Columns
from gpudisc.engine.job import Job


@contextmanager
def opened_job(backend):
    with closing(open_backend(backend)) as opened:
        yield Job(opened, 0, lambda done: None)


def as_columns(job, matrix):
    packed = sp.csc_array(matrix, dtype=np.float64)
    arrays = packed.indptr.astype(np.int64), packed.indices.astype(np.int32), packed.data
    return Columns(packed.shape, *map(job.backend.xp.asarray, arrays))


def in_visiting_order(matrix):
    """The matrix that the engine, with seed 0, will see as `matrix`."""
    position = NumpyBackend.shuffle_columns(matrix.shape[1], Job(None, 0, None).key)
    return sp.csc_array(matrix)[:, position]
