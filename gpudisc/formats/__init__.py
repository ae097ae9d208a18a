"""Reading matrices, hypergraphs, tables and graphs from files."""

import os
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import InputError
from ..inputs.named import Graph, NamedMatrix
from ..inputs.ones import are_broadcast_ones, broadcast_ones, store_entries
from ..options import FORMATS, check_choice
from .detection import detect, format_by_name
from .files.folders import files_at
from .files.locations import FilePath
from .files.reading import Reading
from .files.source import as_text, error_context, extension, load
from .graphs.dimacs_metis import read_dimacs, read_metis
from .graphs.edge_lists import read_edges
from .matrices import models
from .matrices.amounts import read_amounts
from .matrices.dense import read_dense
from .matrices.hif import read_hif
from .matrices.hmetis import read_hmetis
from .matrices.matrix_market import read_matrix_market
from .matrices.npz import ARCHIVE, ARRAY, read_numpy
from .matrices.patoh import read_patoh
from .matrices.sets import read_sets
from .pairs.lookalikes import warn_if_pairs
from .pairs.reading import read_pairs
from .tables.delimited import read_table
from .tables.joining import read_joined
from .tables.json_lines import read_json_lines
from .tables.matrix import table_matrix
from .tables.parquet import PARQUET, read_parquet
from .tables.table import Table
from .tables.totals import records_of
from .tables.workbook import is_workbook, read_workbook

# Version 0.2.0 pickled a model under this name.
sys.modules[f"{__name__}.models"] = models

# The other readers take text in which spaces and line ends are plain.
_FROM_BYTES = "table", "npz", "parquet", "excel"
_WORKBOOKS = ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"


def read(
    path: FilePath,
    *,
    format: str | None = None,
    transpose: bool = False,
    ignore_weights: bool = False,
    header: bool | None = None,
    separator: str | None = None,
    quotes: bool | None = None,
    keep_repeats: bool = False,
    sheet: str | None = None,
    pairs: Sequence[str] | None = None,
) -> NamedMatrix | Graph:
    """Read a hypergraph, a matrix, a table or a graph, compressed or not.

    Parameters
    ----------
    path : str or path
        A file, or a folder or a glob whose files make one table. It may be a URL, such as ``s3://bucket/key``.
        ``"-"`` is standard input.
    format : str, optional
        One of hmetis, patoh, sets, hif, mtx, npz, dense, amounts, mps, lp, table, parquet, excel, jsonl,
        dimacs, metis and edges. By default the file's name and content decide.
    transpose : bool
        Swap rows and columns. A table's records and a graph's edges are columns unless swapped.
    ignore_weights : bool
        Make every entry 1.
    header : bool, optional
        Whether a table or an edge list begins with the names of its fields.
    separator : str, optional
        The character between a table's cells.
    quotes : bool, optional
        Whether quotation marks enclose a table's cells. By default, the content decides these three.
    keep_repeats : bool
        Whether an edge that a graph repeats is a parallel edge.
    sheet : str, optional
        Of a workbook. The default is the first that is visible and holds anything.
    pairs : two or three names of fields, optional
        Read a table as `from_pairs` does, with the sets, the items and any weights in these fields.

    Returns
    -------
    NamedMatrix or Graph
        With ``matrix`` (SciPy CSR), ``row_names`` and ``column_names``. A graph also has ``edges``. The
        vertex weights of an hMETIS or PaToH file are its ``column_sizes``, which `split` then shares out.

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
    reading = Reading(
        format, transpose, ignore_weights, header, separator, quotes, keep_repeats, sheet, pairs
    )
    content = read_content(path, reading).content
    with error_context(path):
        system = as_system(content, reading)
    if isinstance(system, NamedMatrix):
        store_entries(system.matrix)
        if pairs is not None:
            return replace(system, row_names=list(system.row_names), column_names=list(system.column_names))
    return system


class Loaded(NamedTuple):
    """What a file or a folder holds, in its own terms, and the format in which it was read."""

    format: str
    content: NamedMatrix | Graph | Table


def read_content(
    path: FilePath, reading: Reading, *, is_graph: bool = False, more_pairs: Sequence[FilePath] = ()
) -> Loaded:
    """Read a file, a folder or a glob. An incidence table may go on in the paths `more_pairs`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a string or a path, not {type(path).__name__}")
    reading, files = checked_reading(reading), files_at(path, *more_pairs)
    with error_context(path):
        if reading.pairs is not None:
            return Loaded(*read_pairs(files, reading))
        if len(files) > 1 or files[0].partition:
            return Loaded(*read_joined(files, reading))
    return _read_file(files[0].path, reading, is_graph=is_graph)


def _read_file(path: FilePath, reading: Reading, *, is_graph: bool) -> Loaded:
    format, suffix = reading.format, extension(path)
    with error_context(path):
        data = load(path)
        if format is None and is_workbook(data):
            format = "excel"
        if format is None and suffix in _WORKBOOKS and data.startswith((ARCHIVE, b"\xd0\xcf")):
            raise InputError(
                "this kind of workbook is not read; save it as .xlsx without a password, or as CSV"
            )
        if format is None and data.startswith((ARCHIVE, ARRAY, PARQUET)):
            format = "parquet" if data.startswith(PARQUET) else "npz"
        text = b"" if format in _FROM_BYTES else as_text(data)
        format = format or detect(text, suffix, is_graph)
        if reading.sheet is not None and format != "excel":
            raise InputError("--sheet is for a workbook, which this is not")
        data, text = (data, b"") if format in _FROM_BYTES else (b"", text)  # one copy is enough
        readers: dict[str, Callable[[], NamedMatrix | Graph | Table]] = {
            "hmetis": lambda: read_hmetis(text, reading.ignore_weights),
            "patoh": lambda: read_patoh(text, reading.ignore_weights),
            "sets": lambda: read_sets(text, guessed=reading.format is None),
            "hif": lambda: read_hif(text, reading.ignore_weights),
            "mtx": lambda: read_matrix_market(text),
            "npz": lambda: read_numpy(data),
            "dense": lambda: read_dense(text),
            "amounts": lambda: read_amounts(text),
            "mps": lambda: models.read_model(text, "mps"),
            "lp": lambda: models.read_model(text, "lp"),
            "table": lambda: read_table(data, reading, suffix),
            "parquet": lambda: read_parquet(data),
            "excel": lambda: read_workbook(data, reading),
            "jsonl": lambda: read_json_lines(text),
            "dimacs": lambda: read_dimacs(text, reading.keep_repeats),
            "metis": lambda: read_metis(text, reading.keep_repeats),
            "edges": lambda: read_edges(text, reading, is_named_table=format_by_name(suffix) == "table"),
        }
        return Loaded(format, readers[format]())


def checked_reading(reading: Reading) -> Reading:
    """Return the caller's keywords in one spelling. Pairs are transposed by swapping their two fields."""
    if reading.format is not None:
        check_choice("format", reading.format, FORMATS)
    separator = "\t" if reading.separator in ("\\t", "tab") else reading.separator
    if separator is not None and not (isinstance(separator, str) and re.fullmatch(r'[^"\r\n\0]', separator)):
        raise InputError(f"the separator must be one character, or the word tab, not {separator!r}")
    pairs = None if reading.pairs is None else _checked_pairs(reading.pairs, reading.transpose)
    return reading._replace(separator=separator, pairs=pairs)


def _checked_pairs(given: Any, transpose: bool) -> tuple[str, ...]:
    names = given.split(",") if isinstance(given, str) else given
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if not is_list or not 2 <= len({name.strip().lower() for name in names}) == len(names) <= 3:
        raise InputError(
            f"pairs must name two or three different fields, as in set,item,weight, not {given!r:.100}"
        )
    set_field, item_field, *weight_field = names
    return (item_field, set_field, *weight_field) if transpose else (set_field, item_field, *weight_field)


def as_system(
    content: NamedMatrix | Graph | Table, reading: Reading, *, columns: int | None = None
) -> NamedMatrix | Graph:
    """Return a file's content as a matrix with names. A stored result says how many `columns` it has."""
    if isinstance(content, Table) and not reading.transpose:
        warn_if_pairs(content)
        content = records_of(content, count=columns)
    system = table_matrix(content) if isinstance(content, Table) else content
    if (
        reading.ignore_weights
        and isinstance(system, NamedMatrix)
        and not are_broadcast_ones(system.matrix.data)
    ):
        system.matrix.eliminate_zeros()
        system.matrix.data = broadcast_ones(system.matrix.nnz)
    if reading.transpose and reading.pairs is None:
        return NamedMatrix(system.matrix.T.tocsr(), system.column_names, system.row_names, is_sets=True)
    return system
