"""NumPy's files: a SciPy sparse matrix, or one dense array. Nothing is ever unpickled."""

import io
import math
import tokenize
import zipfile
import zlib
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from ...backends.array_types import Array
from ...backends.arrays import entries_of
from ...backends.cpu.host_threads import on_threads
from ...errors import InputError
from ...inputs.matrices import check_finite, check_indices, compress
from ...inputs.named import NamedMatrix
from ..files.limits import check_claim, check_expansion

ARCHIVE = b"PK\3\4"
ARRAY = b"\x93NUMPY"
_SPARSE_TYPES = {name: getattr(sp, f"{name}_array") for name in ("csr", "csc", "bsr", "coo", "dia")}
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    SystemError,  # from Python 3.13.0's tokenizer, for a null byte in the header
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_numpy(data: bytes) -> NamedMatrix:
    if not data.startswith((ARCHIVE, ARRAY)):
        raise InputError(
            "this is not an .npz or .npy file; write one with scipy.sparse.save_npz or numpy.save"
        )
    matrix = read_array(data) if data.startswith(ARRAY) else _read_archive(data)
    if matrix.ndim == 2:
        check_claim("the matrix", *matrix.shape)
    rows = compress(matrix)
    check_indices(rows.column, rows.shape[1], "column", rows.start, "row")
    check_finite(np, rows)
    return NamedMatrix.of(replace(rows, entry=entries_of(rows)), first_name=0)


def read_array(data: bytes) -> Array:
    try:
        _check_header(io.BytesIO(data), len(data))
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except _DAMAGE as error:
        cause = str(error).partition(": <")[0]  # what follows is an object's address
        raise InputError(
            f"this is not a plain .npy array ({cause}); write it again with numpy.save"
        ) from None


def _read_archive(data: bytes) -> Array:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members, names = archive.infolist(), [name.removesuffix(".npy") for name in archive.namelist()]
            check_expansion(len(data), sum(member.file_size for member in members))
        arrays = dict(zip(names, on_threads(partial(_read_member, data), members), strict=True))
        if len(members) == 1:
            return arrays[names[0]]
        if "format" in names and "shape" in names:
            return _sparse_matrix(arrays)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"the archive is damaged, or holds no plain matrix ({error}); write it again"
        ) from None
    raise InputError(
        f"the archive holds {names!r:.200}; expected one array, or a matrix from scipy.sparse.save_npz"
    )


def _read_member(data: bytes, member: zipfile.ZipInfo) -> Array:
    """Return one array of an archive. Each call opens the archive anew, so that threads share no file."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(member) as file:
        _check_header(file, member.file_size)
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _sparse_matrix(arrays: dict[str, Array]) -> Any:
    """Return the sparse matrix that `scipy.sparse.save_npz` stored as these arrays."""
    format = arrays["format"].astype(str).item()
    if format == "coo":
        places = [arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])]
    else:
        places = [arrays["offsets"]] if format == "dia" else [arrays["indices"], arrays["indptr"]]
    return _SPARSE_TYPES[format]((arrays["data"], *places), shape=arrays["shape"])


def _check_header(file: IO[bytes], size: int) -> None:
    """NumPy would allocate what the header claims before it reads."""
    is_old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (
        np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
    )(file)
    if dtype.hasobject:
        raise ValueError("it holds Python objects, which are never unpickled")
    if math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise ValueError(f"its header claims the shape {shape}, but it has only {size:,} bytes")
