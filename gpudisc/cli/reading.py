"""Reading a command's input, and the files that go with a matrix."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.array_types import Float64s
from ..errors import warn
from ..formats import as_system, read_content
from ..formats.files.reading import Reading
from ..formats.files.source import error_context
from ..formats.results.vectors import read_numbers
from ..formats.tables.table import Table
from ..inputs.named import Graph, NamedMatrix
from ..inputs.request import checked_column_sizes
from ..inputs.vectors import checked_row_weights
from .logs import note


def read_file(options: Namespace, *, is_graph: bool = False) -> NamedMatrix | Graph | Table:
    """Return what the command's input holds, and keep its format for the summary in `options`."""
    more_pairs = vars(options).get("shards", ()) if vars(options).get("pairs") else ()
    note(options, f"reading {options.file}")
    options.input_format, content = read_content(
        options.file, reading_of(options), is_graph=is_graph, more_pairs=more_pairs
    )
    note(options, f"read it as {options.input_format}")
    if vars(options).get("no_column_sizes") and isinstance(content, NamedMatrix):
        return replace(content, column_sizes=None)
    return content


def read_input(options: Namespace, *, columns: int | None = None) -> Any:
    """Read the command's file as a matrix with names."""
    content = read_file(options)
    with error_context(options.file):
        return as_system(content, reading_of(options), columns=columns)


def reading_of(options: Namespace) -> Reading:
    """Return the flags that say how to read a file."""
    return Reading(**{name: value for name, value in vars(options).items() if name in Reading._fields})


def read_row_weights(options: Namespace, system: Any) -> Float64s | None:
    """Read the file of --row-weights. A row that it does not name has the weight 1."""
    if options.row_weights is None:
        return None
    given = read_numbers(options.row_weights, system.row_names, allows_missing=True, of="row")
    weights, is_missing = given.values, given.values != given.values
    if given.is_by_name and is_missing.any():
        warn(f"{options.row_weights} gives no weight to {is_missing.sum():,} row(s), so those count once")
        weights = np.where(is_missing, 1, weights)
    with error_context(options.row_weights):
        return checked_row_weights(weights, len(system.row_names), np)


def read_column_sizes(path: str, column_names: Sequence[Any]) -> Float64s:
    """Read and check the file of --column-sizes."""
    sizes = read_numbers(path, column_names).values
    with error_context(path):
        return checked_column_sizes(sizes, len(column_names), np)
