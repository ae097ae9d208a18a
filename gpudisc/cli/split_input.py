"""What `gpudisc split` reads: a matrix or a table, and the files that go with either."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s
from ..errors import InputError
from ..formats import as_system
from ..formats.files.folders import is_collection
from ..formats.files.locations import is_file
from ..formats.files.source import error_context
from ..formats.pairs.lookalikes import warn_if_pairs
from ..formats.results.starts import read_start
from ..formats.results.vectors import read_labels, read_numbers
from ..formats.tables.table import Table
from ..formats.tables.totals import records_of
from ..inputs.apart import NamedSets
from ..inputs.named import NamedMatrix
from ..inputs.part_names import Parts
from ..inputs.request import Request
from ..problems.parts import Criterion
from ..problems.split_table import TableSplit
from .limits import read_allowed, read_limits
from .reading import read_column_sizes, read_file, read_row_weights, reading_of


class SplitInput(NamedTuple):
    """The matrix to split, which for a table encodes its fields."""

    system: Any
    request: Request
    criterion: Criterion
    row_weights: Float64s | None
    by_fields: TableSplit | None = None


class SplitFile:
    """The file to split, read as a table of records or as a matrix."""

    def __init__(self, options: Namespace, *, columns: int | None = None) -> None:
        """Read the file. A stored result says how many `columns` it has."""
        self._options = options
        content = read_file(options)
        self.table = (
            records_of(content, count=columns)
            if isinstance(content, Table) and not options.transpose
            else None
        )
        if self.table is not None and not (options.groups or options.columns):
            warn_if_pairs(self.table)
        if self.table is None:
            with error_context(options.file):
                self._system = as_system(content, reading_of(options))
        self.names: Sequence[Any] = (
            self._system.column_names if self.table is None else range(1, len(self.table.lines) + 1)
        )

    def input_for(
        self, parts: Parts, *, exact_sizes: bool, max_moves: int | None, unbiased: bool
    ) -> SplitInput:
        """Read the files that the flags name, and return the whole request."""
        options, request = self._options, self._request(parts)
        request = request._replace(exact_sizes=exact_sizes, max_moves=max_moves, unbiased=unbiased)
        if self.table is None:
            for flag in "columns", "sample_weight":
                if getattr(options, flag) is not None:
                    raise InputError(
                        f"--{flag.replace('_', '-')} is for the records of a table, not transposed"
                    )
            row_weights = read_row_weights(options, self._system)
            return SplitInput(self._system, request, options.objective or "absolute", row_weights)
        if options.row_weights is not None:
            raise InputError(
                "--row-weights is for a matrix; weight a table's fields as in --columns age:3,sex"
            )
        sample_weight = self._field_or_file(
            options.sample_weight, lambda path: read_numbers(path, self.names).values
        )
        with error_context(options.file):
            task = TableSplit(
                self.table,
                request._replace(parts=parts),
                columns=options.columns,
                weights=None,
                sample_weight=sample_weight,
                objective=options.objective,
            )
        system = NamedMatrix(task.encoding.rows, task.encoding.names, self.names)
        return SplitInput(system, task.request, task.criterion, task.encoding.row_weights, by_fields=task)

    def _request(self, parts: Parts) -> Request:
        options, names = self._options, self.names

        def fixed_in(path: str) -> Float64s:
            values = read_numbers(path, names, allows_missing=True, part_names=parts.names).values
            return np.where(values != values, -1, values)

        def start_in(path: str) -> Float64s:
            values = read_start(path, names, part_names=parts.names, table=self.table).values
            return np.where(values != values, -1, values)

        def sets_in(path: str) -> NamedSets:
            return NamedSets.of_labels(read_labels(path, names, allows_missing=True).tolist(), name="label")

        return Request(
            parts=parts.amounts,
            groups=self._field_or_file(
                options.groups, lambda path: read_labels(path, names, allows_missing=True)
            ),
            fixed=self._field_or_file(options.fixed, fixed_in),
            start=self._field_or_file(options.start, start_in),
            apart=self._field_or_file(options.apart, sets_in),
            column_sizes=self._field_or_file(
                options.column_sizes, lambda path: read_column_sizes(path, names)
            ),
            limits=read_limits(
                options, self._system.row_names if self.table is None else self.table.fields, parts.names
            ),
            allowed=self._field_or_file(options.allowed, lambda path: read_allowed(path, names, parts.names)),
            part_names=parts.names,
        )

    def groups_as_written(self) -> Array:
        """Return the labels of --groups as the file spells them, so that 1 and 1.0 name different groups."""
        groups = self._field_or_file(
            self._options.groups,
            lambda path: read_labels(path, self.names, allows_missing=True, as_written=True),
        )
        if self.table is not None and isinstance(groups, str):
            return np.array(self.table.cells(self.table.find(groups)), object)
        return groups

    def _field_or_file(self, given: str | None, read: Callable[[str], Any]) -> Any:
        """Return a field's name as it is, or else what the file of that name holds."""
        if given is None:
            return None
        if self._options.pairs and not (is_file(given) or is_collection(given)):
            raise InputError(
                f"{given}: no such file. A field of the pairs does not describe an item, so give a table "
                "with each item's id and its value"
            )
        is_path = self.table is None or (given not in self.table.fields and is_file(given))
        return read(given) if is_path else given
