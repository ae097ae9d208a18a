"""Reading matrices and hypergraphs from files."""

import os

from ..errors import InputError
from ..options import FORMATS, check_choice
from ..problems.canonical import NamedMatrix
from . import npz
from .hmetis import read_hmetis
from .matrix_market import BANNER, read_matrix_market
from .sets import read_sets
from .source import FilePath, as_text, blaming, extension, load

_BY_EXTENSION = {
    ".hgr": "hmetis",
    ".hmetis": "hmetis",
    ".mtx": "mtx",
    ".mm": "mtx",
    ".npz": "npz",
    ".txt": "sets",
    ".dat": "sets",
    ".sets": "sets",
}


def read(path: FilePath, *, format: str | None = None) -> NamedMatrix:
    """Read a hypergraph or a matrix, compressed or not.

    Parameters
    ----------
    path : str or path
    format : {"hmetis", "mtx", "sets", "npz"}, optional
        hMETIS, Matrix Market, one set on each line, or a SciPy or NumPy archive. By default the
        file's name and first bytes decide.

    Returns
    -------
    NamedMatrix
        With ``matrix`` (SciPy CSR), ``row_names`` and ``column_names``.

    Raises
    ------
    InputError
        If the file is missing, malformed or ambiguous. The message gives the file and the line.

    Examples
    --------
    >>> import gpudisc, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "baskets.txt")
    ...     _ = path.write_text("tea, oat milk\\nbread, tea\\n")
    ...     gpudisc.read(path).column_names
    ['bread', 'oat milk', 'tea']
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a string or a path, not {type(path).__name__}")
    if format is not None:
        check_choice("format", format, FORMATS)
    with blaming(path):
        data = load(path)
        chosen = format or ("npz" if data.startswith(b"PK\3\4") else _BY_EXTENSION.get(extension(path)))
        if chosen == "npz":
            return npz.read_npz(data)
        data = as_text(data)
        if chosen == "mtx" or (format is None and BANNER.match(data)):
            return read_matrix_market(data)
        if chosen == "hmetis":
            return read_hmetis(data)
        if chosen == "sets":
            return read_sets(data, guessed=format is None)
        raise InputError(f"its name does not tell the format; name one of {', '.join(FORMATS)} (--format)")
