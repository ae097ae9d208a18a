"""Reading matrices, hypergraphs, tables and graphs from files."""

import os
from collections.abc import Callable

from ..errors import InputError
from ..inputs.named import Graph, NamedMatrix
from ..options import FORMATS, check_choice
from .detection import detect
from .graphs import read_dimacs, read_edges, read_metis
from .hif import read_hif
from .hmetis import read_hmetis
from .matrix_market import read_matrix_market
from .npz import ARCHIVE, ARRAY, read_numpy
from .sets import read_sets
from .source import FilePath, as_text, blaming, extension, load
from .tables import Table, read_table, table_matrix


def read(
    path: FilePath,
    *,
    format: str | None = None,
    transpose: bool = False,
    ignore_weights: bool = False,
    header: bool | None = None,
) -> NamedMatrix | Graph:
    """Read a hypergraph, a matrix, a table or a graph, compressed or not.

    Parameters
    ----------
    path : str or path
        ``"-"`` is standard input.
    format : {"hmetis", "mtx", "sets", "hif", "npz", "table", "dimacs", "metis", "edges"}, optional
        By default the file's name and content decide.
    transpose : bool
        Swap rows and columns. A table's records and a graph's edges are columns unless swapped.
    ignore_weights : bool
        Make every entry 1.
    header : bool, optional
        Whether a table begins with the names of its fields. By default its content decides.

    Returns
    -------
    NamedMatrix or Graph
        With ``matrix`` (SciPy CSR), ``row_names`` and ``column_names``. A graph also has ``edges``.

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
    content = read_content(path, format, ignore_weights, header)
    with blaming(path):
        return as_system(content, transpose, ignore_weights)


def read_content(
    path: FilePath, format: str | None, ignore_weights: bool, header: bool | None, *, is_graph: bool = False
) -> NamedMatrix | Graph | Table:
    """What the file holds, in its own terms."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a string or a path, not {type(path).__name__}")
    if format is not None:
        check_choice("format", format, FORMATS)
    with blaming(path):
        data = load(path)
        if format == "npz" or (format is None and data.startswith((ARCHIVE, ARRAY))):
            return read_numpy(data)
        data = as_text(data)
        readers: dict[str, Callable[[], NamedMatrix | Graph | Table]] = {
            "hmetis": lambda: read_hmetis(data, ignore_weights),
            "mtx": lambda: read_matrix_market(data),
            "sets": lambda: read_sets(data, guessed=format is None),
            "hif": lambda: read_hif(data, ignore_weights),
            "npz": lambda: read_numpy(data),
            "table": lambda: read_table(data, header),
            "dimacs": lambda: read_dimacs(data),
            "metis": lambda: read_metis(data),
            "edges": lambda: read_edges(data),
        }
        return readers[format or detect(data, extension(path), is_graph)]()


def as_system(
    content: NamedMatrix | Graph | Table, transpose: bool, ignore_weights: bool
) -> NamedMatrix | Graph:
    system = table_matrix(content) if isinstance(content, Table) else content
    if ignore_weights and isinstance(system, NamedMatrix):
        system.matrix.eliminate_zeros()
        system.matrix.data[:] = 1
    if transpose:
        return NamedMatrix(system.matrix.T.tocsr(), system.column_names, system.row_names, is_sets=True)
    return system
