"""`gpudisc split`, and the check of its results."""

import math
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.files.source import error_context
from ..formats.results.assignments import Assignment
from ..formats.results.stored import Stored
from ..inputs.named import NamedMatrix
from ..inputs.split_plan import Request
from ..options import Options
from ..problems.balance_table import table_of
from ..problems.parts import objective_of
from ..problems.results import Split
from ..problems.samples import SampleSplit
from ..problems.split import find_split, verify_split
from .outcome import Outcome, RowReport, breach, common_of, require_flags, row_norms, summarise
from .split_input import SplitInput, read_split_input


class _Task:
    """The matrix to split, which for a table encodes its fields. By default every one of those counts."""

    def __init__(self, given: SplitInput, request: Request, objective: str | None) -> None:
        self.given, self.request, self.system = given, request, given.system
        self.criterion: Any = objective or "absolute"
        self._by_fields = None
        if given.samples is not None:
            by_fields = SampleSplit(given.samples, request, weights=given.weights)
            rows, names, *_ = by_fields.encoding
            self.system = NamedMatrix(rows, names, range(1, given.size + 1))
            if objective is None:
                self._by_fields, self.criterion = by_fields, by_fields.imbalance

    def solved(self, options: Options) -> Split:
        if self._by_fields is not None:
            return self._by_fields.certified(options)
        return find_split(self.system, self.request, self.criterion, options)


def solve(options: Namespace) -> Outcome:
    given = read_split_input(options)
    request = Request(_parts(options.parts, given.size), given.groups, given.fixed, not options.free_sizes)
    with error_context(options.file):
        task = _Task(given, request, options.objective)
        return _described(task, task.solved(Options(**common_of(options))))


def check(options: Namespace, stored: Stored) -> Outcome:
    require_flags(options, stored, fixed="has_fixed", sample_weight="has_weights")
    given, details = read_split_input(options), stored.details
    exact_sizes = not options.free_sizes and details.get("exact_sizes") is not False
    labels = stored.in_order(
        given.size, lambda: given.system.column_names if given.system else range(1, given.size + 1)
    )
    with error_context(stored.path):
        if not given.size or not 0 <= labels.min() <= labels.max() < given.size:
            raise InputError(f"parts must be numbered from 0 to at most {given.size - 1}")
        sizes = np.bincount(labels)
        parts = _parts(options.parts, given.size) if options.parts else details.get("parts")
        parts = parts or (len(sizes) if np.ptp(sizes) <= 1 or not exact_sizes else sizes.tolist())
        task = _Task(given, Request(parts, given.groups, given.fixed, exact_sizes), options.objective)
        result = verify_split(task.system, labels, task.request, task.criterion)
    outcome = _described(task, result)
    if given.fixed is not None and ((given.fixed >= 0) & (given.fixed != labels)).any():
        return outcome._replace(complaint="a fixed column has left its part")
    if given.groups is not None:
        group = np.unique(given.groups, return_inverse=True)[1]
        if len(np.unique(group * len(sizes) + labels)) > group.max() + 1:
            return outcome._replace(complaint="a group lies in more than one part")
    elif abs(result.shortfall).max() > 1 and not details.get("has_groups"):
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


def _described(task: _Task, result: Split) -> Outcome:
    given, system, matrix, objective = (
        task.given,
        task.system,
        task.system.matrix,
        objective_of(task.criterion),
    )
    at_random = np.random.default_rng(0).permutation(result.labels)
    shuffled = verify_split(system, at_random, Request(task.request.parts), objective)
    summary = summarise(matrix.shape, matrix.nnz, result, objective, row_norms(matrix), [shuffled._largest])
    summary |= {
        "parts": task.request.parts,
        "exact_sizes": task.request.exact_sizes,
        "has_groups": given.groups is not None,
        "has_fixed": given.fixed is not None,
        "has_weights": given.weights is not None,
        "sizes": result.sizes.tolist(),
        "shortfall": result.shortfall.tolist(),
    }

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
    if (samples := given.samples) is None:
        return Outcome(summary, assignment, report, breach(report))

    table = table_of(samples, result.labels, given.weights)
    summary["imbalance"] = result._imbalance
    summary["balance_table"] = [
        {
            "name": name,
            "kind": kind,
            "means": [None if x != x else x for x in means],
            "difference": difference,
        }
        for name, kind, means, difference in zip(
            table.names, table.kinds, table.means.tolist(), table.differences.tolist(), strict=True
        )
    ]
    report = report._replace(figure=lambda: table.plot(beside=table_of(samples, at_random, given.weights)))
    return Outcome(
        summary, assignment, report, breach(report), postscript=repr(table) if table.names else None
    )
