"""`gpudisc split`, and the check of its results."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.array_types import Array, Int64s
from ..backends.arrays import first_true
from ..certificate.recheck import missed_amount
from ..errors import InputError, warn
from ..formats.files.source import error_context
from ..formats.results.assignments import Assignment
from ..formats.results.stored import Stored
from ..formats.tables.table import Table
from ..inputs.limits import limit_tables
from ..inputs.part_names import Parts, parts_of
from ..inputs.request import Request, rules_of
from ..inputs.sizes import shares_and_sizes
from ..inputs.vectors import numbered
from ..options import Options
from ..problems.balance_table import table_of
from ..problems.parts import objective_of
from ..problems.results import Split
from ..problems.split import find_split, footprint_of, verify_split
from .dry_run import Needs
from .limits import NOT_KEPT, require_limits, summary_of_limits
from .outcome import (
    Outcome,
    RowReport,
    amounts_held,
    breach,
    by_weights_or_counts,
    common_of,
    moves_from,
    require_flags,
    summarise,
    too_many_moves,
)
from .split_input import SplitFile, SplitInput


def solve(options: Namespace) -> Outcome:
    """Read the files, split the matrix or the table, and describe the result."""
    file, parts, given = _read(options)
    checkpoint = vars(options).get("checkpoint")
    common = Options(**common_of(options))
    with error_context(options.file):
        if given.by_fields is None:
            result = find_split(
                given.system,
                given.request,
                given.criterion,
                common,
                row_weights=given.row_weights,
                checkpoint=checkpoint,
            )
        else:
            result = given.by_fields.solved(common, checkpoint)
        outcome = _described(options, given, replace(result, part_names=parts.names), file.table)
    return outcome._replace(complaint=NOT_KEPT) if result._complaint else outcome


def needs(options: Namespace) -> Needs:
    """Read the files, check the request, and return what the job needs."""
    _, _, given = _read(options)
    matrix, by_fields = given.system.matrix, given.by_fields
    with error_context(options.file):
        rules = rules_of(given.request, matrix.shape[1], np, has_entries=bool(matrix.nnz))
        if (limits := given.request.limits) is not None:
            limit_tables(limits, limits.row_names or (), len(rules.shares))
    details = {} if by_fields is None else {"balanced": by_fields.balanced, "left_out": by_fields.left_out}
    return Needs(matrix.shape, matrix.nnz, footprint_of(given.request), details)


def _read(options: Namespace) -> tuple[SplitFile, Parts, SplitInput]:
    file = SplitFile(options)
    parts = parts_of(options.parts, columns=len(file.names))
    given = file.input_for(
        parts, exact_sizes=not options.free_sizes, max_moves=options.max_moves, unbiased=options.unbiased
    )
    return file, parts, given._replace(request=given.request.with_vertex_weights_of(given.system))


def check(options: Namespace, stored: Stored) -> Outcome:
    """Measure a stored split, and complain of any rule that it breaks."""
    require_flags(
        options,
        stored,
        fixed="has_fixed",
        sample_weight="has_weights",
        row_weights="has_row_weights",
        column_sizes="has_column_sizes",
    )
    require_limits(options, stored)
    file, details = SplitFile(options, columns=len(stored.values)), stored.details
    exact_sizes = not options.free_sizes and details.get("exact_sizes") is not False
    labels = labels_in(stored, file.names)
    parts = parts_to_check(options, stored, np.bincount(labels), exact_sizes=exact_sizes)
    given = file.input_for(parts, exact_sizes=exact_sizes, max_moves=None, unbiased=False)
    given = given._replace(request=given.request._replace(groups=_groups_to_check(file, given, labels)))

    def checked(by_weights: bool) -> Outcome:
        if not by_weights:
            return _checked(options, stored, given, labels, parts, file.table)
        # Parts that no one has named are equal by weight, whatever their counts.
        amounts = parts.amounts if options.parts or details else int(labels.max()) + 1
        request = given.request._replace(parts=amounts).with_vertex_weights_of(given.system)
        weighted = given._replace(request=request) if request.wants_close_sizes else given
        return _checked(options, stored, weighted, labels, parts, file.table)

    return by_weights_or_counts(options, stored, checked)


def _checked(
    options: Namespace, stored: Stored, given: SplitInput, labels: Int64s, parts: Parts, table: Table | None
) -> Outcome:
    with error_context(stored.path):
        result = verify_split(
            given.system, labels, given.request, given.criterion, row_weights=given.row_weights
        )
    if given.by_fields is not None:
        result = given.by_fields.with_balance_table(result)
    outcome = _described(options, given, replace(result, part_names=parts.names), table)
    complaint = too_many_moves(options, stored, outcome.summary) or _broken_rule(
        given.request, result, stored
    )
    outcome.summary["optimal"] &= not complaint
    return outcome._replace(complaint=complaint or outcome.complaint)


def labels_in(stored: Stored, column_names: Sequence[object]) -> Int64s:
    """Return a stored result as a part for each column."""
    labels = stored.in_order(len(column_names), lambda: column_names)
    with error_context(stored.path):
        if not len(labels) or not 0 <= labels.min() <= labels.max() < len(labels):
            raise InputError(f"parts must be numbered from 0 to at most {len(labels) - 1}")
    return labels


def parts_to_check(options: Namespace, stored: Stored, sizes: Int64s, *, exact_sizes: bool) -> Parts:
    """Return the parts that a stored split should have: by --parts, by its file, or else by its sizes."""
    if options.parts:
        return parts_of(options.parts, columns=int(sizes.sum()))
    if stored.details.get("parts"):
        names = stored.details.get("part_names")
        return Parts(stored.details["parts"], names if isinstance(names, list) else None)
    return Parts(len(sizes) if np.ptp(sizes) <= 1 or not exact_sizes else sizes.tolist())


def _groups_to_check(file: SplitFile, given: SplitInput, labels: Int64s) -> Any:
    """Return the groups that a saved split is checked against.

    Up to version 0.2.0, 1 and 1.0 named different groups. A split that is valid only then is read so.
    """
    groups = given.request.groups
    if groups is None or _keeps_groups(groups, labels):
        return groups
    if not _keeps_groups(as_written := file.groups_as_written(), labels):
        return groups
    warn("groups such as 1 and 1.0 are in different parts, so they count as two, as up to version 0.2.0")
    return as_written


def _keeps_groups(groups: Any, labels: Int64s) -> bool:
    """Return whether each group lies in a single part."""
    group, count = _numbered_groups(groups, len(labels))
    return len(np.unique(group * (labels.max() + 1) + labels)) <= count


def _numbered_groups(groups: Any, columns: int) -> tuple[Int64s, int]:
    return numbered(np, groups, "groups", columns, missing_is_alone=True)


def _broken_rule(request: Request, result: Split, stored: Stored) -> str | None:
    labels, parts = result.labels, len(result.sizes)
    if result._complaint:
        return str(result._complaint)
    if (
        request.allowed is not None
        and not (is_kept := request.allowed.checked(len(labels), parts).permits(labels)).all()
    ):
        column = first_true(~is_kept)
        part = (request.part_names or range(parts))[labels[column]]
        return f"{request.allowed.name_of(column)} is in part {part}, which it is not allowed in"
    if request.fixed is not None and ((request.fixed >= 0) & (request.fixed != labels)).any():
        return "a fixed column has left its part"
    if request.apart is not None and (uneven := request.apart.uneven(labels, parts)):
        return f"{len(uneven):,} set(s) are not kept apart: {', '.join(uneven):.400}"
    if request.groups is not None and not _keeps_groups(request.groups, labels):
        return "a group lies in more than one part"
    if request.column_sizes is not None:
        group = None if request.groups is None else _numbered_groups(request.groups, len(labels))[0]
        shares, _ = shares_and_sizes(request.parts, len(labels))
        if missed := missed_amount(np.asarray(request.column_sizes, np.float64), group, labels, shares):
            return f"a part is off its share of the column sizes by {missed:.6g}"
    elif request.groups is None and abs(result.shortfall).max() > 1 and not stored.details.get("has_groups"):
        return "the parts do not have the sizes asked for"
    return None


def _described(options: Namespace, given: SplitInput, result: Split, table: Table | None) -> Outcome:
    system, request, by_fields = given.system, given.request, given.by_fields
    matrix, objective = system.matrix, objective_of(given.criterion)
    at_random = np.random.default_rng(0).permutation(result.labels)

    def random_errors(rows: Any) -> list[Array]:
        measured = verify_split(rows, at_random, Request(request.parts), objective)
        return [measured._largest if measured._excess is None else measured._excess]

    summary = summarise(matrix, result, objective, random_errors, given.row_weights)
    summary |= {
        "parts": request.parts,
        "part_names": result.part_names,
        "exact_sizes": request.exact_sizes,
        "unbiased": request.unbiased,
        "has_groups": request.groups is not None,
        "has_fixed": request.fixed is not None,
        "has_weights": by_fields is not None and by_fields.sample_weight is not None,
        "has_row_weights": by_fields is None and given.row_weights is not None,
        "sizes": result.sizes.tolist(),
        "shortfall": result.shortfall.tolist(),
        **amounts_held(request, result.labels, len(result.sizes)),
        **moves_from(request.start, result.labels),
        **summary_of_limits(options, result),
    }
    report = report_on_parts(system.row_names, result, random_errors=lambda: random_errors(matrix)[0])
    assignment = Assignment(
        "split",
        result.labels,
        lambda: system.column_names,
        table,
        part_names=result.part_names,
        name_field=system.item_field,
    )
    if by_fields is None or (alike := result.balance_table) is None:
        return Outcome(summary, assignment, report, breach(report))

    summary |= {
        "balanced": by_fields.balanced,
        "left_out": by_fields.left_out,
        "imbalance": result._imbalance,
    }
    summary["balance_table"] = [
        {
            "name": name,
            "kind": kind,
            "means": [None if x != x else x for x in means],
            "difference": difference,
        }
        for name, kind, means, difference in zip(
            alike.names, alike.kinds, alike.means.tolist(), alike.differences.tolist(), strict=True
        )
    ]
    if alike.totals is not None:
        for line, totals in zip(summary["balance_table"], alike.totals.tolist(), strict=True):
            line["totals"] = totals
    report = report._replace(
        figure=lambda: alike.plot(beside=table_of(by_fields.samples, at_random, by_fields.sample_weight))
    )
    return Outcome(
        summary, assignment, report, breach(report), postscript=repr(alike) if alike.names else None
    )


def report_on_parts(
    rows: Sequence[object], result: Split, *, random_errors: Callable[[], Array]
) -> RowReport:
    """Return the lines of --rows for a split."""
    parts: Sequence[object] = result.part_names or range(len(result.sizes))

    def records() -> Iterator[tuple[object, ...]]:
        *_, total, shares = result._sparse
        for name, whole, deviations, bound in zip(rows, total, result.deviations, result.bounds, strict=True):
            for part, target, deviation in zip(parts, whole * shares, deviations, strict=True):
                yield name, part, float(target), float(f"{target + deviation:.15g}"), float(bound)

    fields = "row", "part", "target", "achieved", "bound"
    return RowReport(rows, result._largest, result.bounds, random_errors, fields, records)
