"""Splitting a table's records into parts that are alike. `gpudisc split` is a thin layer over this."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import Array
from ..backends.arrays import first_true
from ..errors import InputError, warn
from ..formats import read_content
from ..formats.files.locations import FilePath
from ..formats.files.reading import Reading
from ..formats.files.source import error_context
from ..formats.pairs.lookalikes import warn_if_pairs
from ..formats.results.vectors import numbers_of
from ..formats.tables.chosen_fields import chosen_fields
from ..formats.tables.frames import FrameTable
from ..formats.tables.parquet import ArrowTable
from ..formats.tables.table import Table
from ..formats.tables.totals import records_of, rows_of_totals
from ..inputs.allowed import WantedParts
from ..inputs.apart import NamedSets, checked_sets
from ..inputs.fields import Labels
from ..inputs.foreign import warn_of_other_orders
from ..inputs.limits import WantedLimits
from ..inputs.part_names import PartsLike, parts_of
from ..inputs.request import Request
from ..inputs.vectors import checked_weights
from ..options import (
    DEFAULT_EFFORT,
    SHARE_OBJECTIVES,
    BackendName,
    Options,
    Progress,
    ShareObjectiveName,
    check_choice,
)
from .balance_table import table_of
from .parts import Criterion
from .results import Split
from .samples import SampleSplit
from .split import find_split

# Text with more labels than this, most of them rare, is worth a warning.
MANY_LABELS = 20


def split_table(
    table: Any,
    parts: PartsLike,
    *,
    columns: str | Iterable[Any] | None = None,
    weights: Mapping[Any, float] | None = None,
    sample_weight: str | ArrayLike | None = None,
    objective: ShareObjectiveName | None = None,
    at_most: Mapping[Any, ArrayLike] | None = None,
    at_least: Mapping[Any, ArrayLike] | None = None,
    allowed: str | ArrayLike | Mapping[int, Any] | None = None,
    groups: str | ArrayLike | None = None,
    fixed: str | ArrayLike | None = None,
    exact_sizes: bool = True,
    column_sizes: str | ArrayLike | None = None,
    start: str | ArrayLike | None = None,
    max_moves: int | None = None,
    apart: str | Iterable[Iterable[int]] | None = None,
    unbiased: bool = False,
    checkpoint: FilePath | None = None,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Split:
    """Split a table's records into parts that are alike in every field.

    Parameters
    ----------
    table : data frame, dict of fields, list of dicts, array, or the path of a table
        A row for each record. Frames may be of pandas, Polars or Arrow.
    parts : as for `split`
    columns : list of fields, optional
        Those to balance. The default is all, but for names, serial numbers, and fields that other arguments
        name. ``"site*sex"`` balances both fields and their combinations.
    weights : dict, optional
        How much each field or combination counts. The default is 1, and 0 only watches a field.
    sample_weight : field or array, optional
        Each record counts by its weight.
    objective : {"absolute", "relative", "excess"}, optional
        Minimise the largest deviation. The default is the imbalance, in which every field counts.
    at_most, at_least : dict, optional
        Hard limits on the totals of some fields of numbers: for each, one number or one for each part. A
        field need not be balanced to be limited.
    allowed : field, array or dict, optional
        As for `split`. A field lists each record's parts, as in ``0|2``, and an empty cell allows all.
    groups, fixed, start : field or array, optional
        As for `split`. An empty cell means no group, a free record, or a new one.
    apart : field, or list of sets of positions, optional
        Records with the same value in the field are kept apart. An empty cell has no rule.
    column_sizes : field or array, optional
        An amount for each record. Each part gets its share of that in place of the count, as for `split`.
    exact_sizes, max_moves, unbiased : as for `split`
    checkpoint, effort, time_limit, seed, backend, threads, progress : as for `balance`

    Returns
    -------
    Split
        ``labels`` has each record's part, and ``balance_table`` shows how alike the parts are.

    Raises
    ------
    InputError
        If the table, the parts or an option cannot be used.

    Examples
    --------
    >>> import gpudisc
    >>> people = {"age": [20, 30, 40, 50], "town": ["Ely", "Ely", "Rye", "Rye"]}
    >>> gpudisc.split_table(people, 2).balance_table
              part 0  part 1  std. diff.
    age           35      35      0.0000
    town=Ely   50.0%   50.0%      0.0000
    town=Rye   50.0%   50.0%      0.0000
    """
    began = time.perf_counter()
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )
    warn_of_other_orders(
        table=table,
        sample_weight=sample_weight,
        groups=groups,
        fixed=fixed,
        start=start,
        column_sizes=column_sizes,
    )
    request = Request(
        parts, groups, fixed, bool(exact_sizes), start, max_moves, apart, bool(unbiased), column_sizes
    )._replace(limits=WantedLimits.if_any(at_most, at_least, None), allowed=allowed)
    task = TableSplit(
        _table_in(table),
        request,
        columns=columns,
        weights=weights,
        sample_weight=sample_weight,
        objective=objective,
    )
    return task.solved(options.less_time_since(began), checkpoint)


class TableSplit:
    """The task of splitting one table. Text in the request or in `sample_weight` names a field."""

    def __init__(
        self,
        table: Table,
        request: Request,
        *,
        columns: Any,
        weights: Mapping[Any, float] | None,
        sample_weight: Any,
        objective: str | None,
    ) -> None:
        if objective is not None:
            check_choice("objective", objective, SHARE_OBJECTIVES)
        if not len(table.lines):
            raise InputError("the table has no records to split")
        self._table = table
        self._objective = objective
        self._used_fields: dict[str, str] = {}
        self.parts = parts_of(request.parts, columns=len(table.lines))
        self.request = request._replace(
            parts=self.parts.amounts,
            groups=np.array(table.keys(self._used(request.groups, "groups")), object)
            if isinstance(request.groups, str)
            else request.groups,
            fixed=self._parts_in(request.fixed, "fixed"),
            start=self._parts_in(request.start, "start"),
            apart=self._sets_in(request.apart),
            column_sizes=self._amounts_in(request.column_sizes, "column sizes", each="size"),
            limits=request.limits and self._limits_on_fields(request.limits),
            allowed=self._allowed_in(request.allowed),
            part_names=self.parts.names,
        )
        self.sample_weight = checked_weights(
            self._amounts_in(sample_weight, "sample weights", each="weight"), len(table.lines)
        )
        self.samples, self.balanced, self.left_out = chosen_fields(
            table, columns, weights, without=self._used_fields
        )
        self._by_fields = SampleSplit(self.samples, self.request, weights=self.sample_weight)
        self.encoding = self._by_fields.encoding

    @property
    def criterion(self) -> Criterion:
        """The objective if one was given, and otherwise the imbalance."""
        return self._objective or self._by_fields.imbalance

    @property
    def _has_nothing_to_balance(self) -> bool:
        return not self.samples.fields and self.sample_weight is None

    def solved(self, options: Options, checkpoint: FilePath | None) -> Split:
        """Split the table, and warn of fields that give little to balance."""
        for field in self.samples.fields:
            if isinstance(field, Labels) and MANY_LABELS < len(field.levels) > self.samples.size / 2:
                warn(f"the field {field.name!r} holds text that rarely repeats, so it has little to balance")
        if self._has_nothing_to_balance:
            reasons = "".join(f"; {name!r}: {reason}" for name, reason in self.left_out.items())
            warn(f"no field is left to balance, so the parts are only dealt out{reasons:.300}")
        if self._objective is None:
            result = self._by_fields.certified(options, checkpoint)
        else:
            rows, row_weights = self.encoding.rows, self.encoding.row_weights
            result = find_split(
                rows, self.request, self._objective, options, row_weights=row_weights, checkpoint=checkpoint
            )
        return self.with_balance_table(result)

    def with_balance_table(self, result: Split) -> Split:
        """Return the result with its balance table and the names of its parts."""
        table = table_of(
            self.samples,
            result.labels,
            self.sample_weight,
            part_names=self.parts.names,
            has_totals=not self.request.exact_sizes,
        )
        # One rare label can put the discrepancy at its least, which says nothing about the imbalance.
        is_about_criterion = (
            self._objective is not None or result.stats.method == "strata" or not result._imbalance
        )
        optimal = result.optimal and is_about_criterion and not self._has_nothing_to_balance
        return replace(result, part_names=self.parts.names, balance_table=table, optimal=optimal)

    def _used(self, name: str, argument: str) -> str:
        field = self._table.find(name)
        self._used_fields[field] = f"used for {argument}"
        return field

    def _numbers(
        self, name: str, argument: str, *, allows_missing: bool, names: list[Any] | None = None
    ) -> Array:
        cells = self._table.cells(self._used(name, argument))
        return numbers_of(
            cells,
            self._table.lines,
            line_word=self._table.line_word,
            allows_missing=allows_missing,
            part_names=names,
        )

    def _parts_in(self, given: Any, argument: str) -> Any:
        if not isinstance(given, str):
            return self.parts.numbered(given, argument)
        return np.nan_to_num(
            self._numbers(given, argument, allows_missing=True, names=self.parts.names), nan=-1
        )

    def _allowed_in(self, given: Any) -> WantedParts | None:
        if given is None or isinstance(given, WantedParts):
            return given
        if not isinstance(given, str):
            return WantedParts(given, None, self.parts.names)
        cells, lines = self._table.cells(self._used(given, "allowed")), list(map(int, self._table.lines))
        return WantedParts.of_cells(cells, lines, self.parts.names)._replace(
            column_word=self._table.line_word
        )

    def _limits_on_fields(self, wanted: WantedLimits) -> WantedLimits:
        """Turn limits on a table's fields into limits on a matrix that has one row for each such field."""
        table, by_field = self._table, []
        for argument, given in ("at_most", wanted.at_most), ("at_least", wanted.at_least):
            if not isinstance(given, Mapping | None):
                raise InputError(f"for a table, {argument} must name its fields, as in memory=64")
            by_field.append({table.find(name): limit for name, limit in (given or {}).items()})
        fields, amounts = list(by_field[0] | by_field[1]), np.zeros((0, len(table.lines)))
        for field in fields:
            with error_context(f"the limited field {field!r}"):
                numbers = numbers_of(
                    table.cells(field), table.lines, line_word=table.line_word, allows_missing=False
                )
            amounts = np.vstack([amounts, numbers])
        return WantedLimits(by_field[0], by_field[1], fields, amounts)

    def _sets_in(self, given: Any) -> NamedSets | None:
        if not isinstance(given, str):
            return checked_sets(given, column_names=None)
        field = self._used(given, "apart")
        return NamedSets.of_labels(self._table.keys(field), name=field)

    def _amounts_in(self, given: Any, argument: str, *, each: str) -> Any:
        """Return the numbers in the field that `given` names, which may not be negative, or else `given`."""
        if not isinstance(given, str):
            return given
        amounts = self._numbers(given, argument, allows_missing=False)
        if (amounts < 0).any():
            line = self._table.lines[first_true(amounts < 0)]
            raise InputError(f"{self._table.line_word} {line} has a negative {each}")
        return amounts


def _table_in(given: Any) -> Table:
    """Return the argument as a table. One in memory keeps any rows of totals, so that the labels fit it."""
    if not isinstance(given, str | PathLike):
        table = (
            ArrowTable(given)
            if hasattr(given, "column_names") and hasattr(given, "schema")
            else FrameTable(given)
        )
        if totals := rows_of_totals(table):
            warn(
                f"the record at position {totals[0]} holds totals, but is split like any other; drop it first"
            )
        return table
    content = read_content(given, Reading()).content
    if not isinstance(content, Table):
        raise InputError(
            f"{given} holds no table; for a matrix, use gpudisc.split(gpudisc.read(path), parts)"
        )
    warn_if_pairs(content)
    return records_of(content)
