"""`gpudisc split`, and the check of its results."""

import math
from argparse import Namespace
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..backends.arrays import first_true
from ..errors import InputError, warn
from ..formats import as_system, read_content
from ..formats.assignments import Assignment, Stored
from ..formats.source import blaming
from ..formats.tables import Table
from ..formats.vectors import read_vector
from ..inputs.fields import encode_fields
from ..inputs.named import NamedMatrix
from ..options import Options
from ..problems.results import Split
from ..problems.split import find_split, verify_split
from .outcome import Outcome, RowReport, breach, common_of, row_norms, summarise


class _Input(NamedTuple):
    system: Any
    groups: Any
    table: Table | None


def solve(options: Namespace) -> Outcome:
    given = _read(options)
    parts = _parts(options.parts, given.system.matrix.shape[1])
    objective = options.objective or (None if given.table else "absolute")  # every field of a table counts
    with blaming(options.file):
        result = find_split(given.system, parts, objective, given.groups, Options(**common_of(options)))
    return _described(given, parts, result, objective or "relative")


def check(options: Namespace, stored: Stored) -> Outcome:
    given = _read(options, is_check=True)
    columns, objective = (
        given.system.matrix.shape[1],
        options.objective or ("relative" if given.table else "absolute"),
    )
    labels = stored.in_order(columns, lambda: given.system.column_names)
    with blaming(stored.path):
        if not columns or not 0 <= labels.min() <= labels.max() < columns:
            raise InputError(f"parts must be numbered from 0 to at most {columns - 1}")
        sizes = np.bincount(labels)
        parts = _parts(options.parts, columns) if options.parts else stored.details.get("parts")
        parts = parts or (len(sizes) if np.ptp(sizes) <= 1 else sizes.tolist())
        result = verify_split(given.system, labels, parts, objective, given.groups)
    outcome = _described(given, parts, result, objective)
    if given.groups is not None:
        group = np.unique(given.groups, return_inverse=True)[1]
        if len(np.unique(group * len(sizes) + labels)) > group.max() + 1:
            return outcome._replace(complaint="a group lies in more than one part")
    elif abs(result.shortfall).max() > 1 and not stored.details.get("has_groups"):
        return outcome._replace(complaint="the parts do not have the sizes asked for")
    return outcome


def _parts(text: str, columns: int) -> int | list[float]:
    try:
        numbers = [float(each.strip().removesuffix("%")) for each in text.split(",")]
    except ValueError:
        raise InputError(f"--parts must be a count, or numbers between commas, not {text!r}") from None
    if len(numbers) == 1 and numbers[0].is_integer():
        return int(numbers[0])
    is_percent = math.isclose(sum(numbers), 100, rel_tol=1e-6) and ("%" in text or columns != 100)
    return [each / 100 for each in numbers] if is_percent else numbers


def _read(options: Namespace, is_check: bool = False) -> _Input:
    content = read_content(options.file, options.format, options.ignore_weights, options.header)
    if isinstance(content, Table) and not options.transpose:
        with blaming(options.file):
            return _from_table(content, options.columns, options.groups, is_check)
    if options.columns is not None:
        raise InputError("--columns names fields, so it needs a table, not transposed")
    with blaming(options.file):
        system = as_system(content, options.transpose, options.ignore_weights)
    groups = (
        None if options.groups is None else read_vector(options.groups, system.column_names, as_labels=True)
    )
    return _Input(system, groups, None)


def _from_table(table: Table, columns: str | None, group_field: str | None, is_check: bool) -> _Input:
    groups = None
    if group_field is not None:
        groups = np.array(table.cells(group_field := table.find(group_field)))
        if (groups == "").any():
            raise InputError(f"line {table.lines[first_true(groups == '')]} has no group in {group_field!r}")
    if columns is None:
        variables, _ = table.variables(without=group_field)
    else:
        wanted = [columns] if columns in table.fields else columns.split(",")
        variables = {field: table.values(field) for field in map(table.find, wanted)}
    for field, values in variables.items():
        if values.dtype.kind == "O" and 20 < len(set(values)) > len(values) / 2 and not is_check:
            warn(f"the field {field!r} holds text that rarely repeats, so there is little to balance in it")
    matrix, row_names = encode_fields(variables, len(table.records))
    return _Input(NamedMatrix(matrix, row_names, range(1, len(table.records) + 1)), groups, table)


def _described(given: _Input, parts: Any, result: Split, objective: str) -> Outcome:
    system, matrix = given.system, given.system.matrix
    shuffled = verify_split(
        system, np.random.default_rng(0).permutation(result.labels), parts, objective, None
    )
    summary = summarise(matrix.shape, matrix.nnz, result, objective, row_norms(matrix), [shuffled._largest])
    summary |= {"parts": parts, "has_groups": given.groups is not None}
    if given.table:
        summary["imbalance"] = result._imbalance
    summary |= {"sizes": result.sizes.tolist(), "shortfall": result.shortfall.tolist()}

    def records() -> Iterator[tuple[object, ...]]:
        *_, total, shares = result._sparse
        for name, whole, deviations, bound in zip(
            system.row_names, total, result.deviations, result.bounds, strict=True
        ):
            for part, (target, deviation) in enumerate(zip(whole * shares, deviations, strict=True)):
                yield name, part, float(target), float(f"{target + deviation:.15g}"), float(bound)

    fields = "row", "part", "target", "achieved", "bound"
    report = RowReport(system.row_names, result._largest, result.bounds, shuffled._largest, fields, records)
    assignment = Assignment("split", result.labels, lambda: system.column_names, given.table)
    return Outcome(summary, assignment, report, breach(report))
