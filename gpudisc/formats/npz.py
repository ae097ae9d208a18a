"""NumPy archives: a SciPy sparse matrix, or one dense array. Nothing is ever unpickled."""

import io
import zipfile
import zlib

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..problems.canonical import NamedMatrix, check_indices, compress

SIGNATURE = b"PK"


def read_npz(data: bytes) -> NamedMatrix:
    if not data.startswith(SIGNATURE):
        raise InputError("this is not an .npz archive; write one with scipy.sparse.save_npz")
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            names = archive.files
            matrix = archive[names[0]] if len(names) == 1 else None
        if "format" in names and "shape" in names:
            matrix = sp.load_npz(io.BytesIO(data))
    except (
        ValueError,
        TypeError,
        LookupError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"the archive is damaged, or holds no plain matrix ({error})") from None
    if matrix is None:
        raise InputError(
            f"the archive holds {names}; expected one array, or a matrix from scipy.sparse.save_npz"
        )
    rows = compress(matrix)
    check_indices(rows.column, rows.shape[1], "column", rows.start, "row")
    return NamedMatrix.of(rows, first_name=0)
