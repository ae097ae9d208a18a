"""`gpudisc round` without fractions, which rounds a table with its margins; and the check of its results."""

import math
from argparse import Namespace
from dataclasses import asdict

import numpy as np

from ..backends.array_types import Float64s
from ..errors import InputError, collected_warnings
from ..formats import as_system, read_content
from ..formats.files.reading import Reading
from ..formats.files.source import as_text, error_context, extension, load, parse_json
from ..formats.matrices.models import Model
from ..formats.matrices.npz import ARRAY, read_array
from ..formats.results.assignments import Assignment
from ..formats.tables.any_format import TABLE_SUFFIXES
from ..formats.tables.joining import names_a_table
from ..formats.tables.sheets import Sheet, sheet_of
from ..formats.tables.table import Table
from ..inputs.grids import grid_of, in_units
from ..inputs.matrices import real_array
from ..problems.results import Stats
from ..problems.rounding import FOOTPRINT
from ..problems.tables import MISS, round_table
from .dry_run import Needs
from .outcome import Outcome, common_of
from .reading import read_file, reading_of

_FOREIGN_FLAGS = (
    *("keep_sums", "unbiased", "objective", "transpose", "ignore_weights"),
    *("field", "row_weights", "rows", "plot", "pairs", "at_most", "at_least", "feasible"),
)
_NOT_ROUNDED = "a cell or a margin is neither floor nor ceiling, or a total is wrong"


def solve(options: Namespace) -> Outcome:
    sheet, decimals = _read(options), options.decimals or 0
    suffix = extension(options.output or "-")
    if sheet.numbers.ndim > 2 and suffix != ".npy" and (options.output or not options.json):
        raise InputError(f"a table of {sheet.numbers.ndim} dimensions can only be written with -o NAME.npy")
    with error_context(options.file):
        result = round_table(sheet.inner(sheet.numbers), decimals=decimals, **common_of(options))
    rounded = sheet.with_totals(result.values, decimals)
    change = None if sheet.table is None else sheet.change_to(rounded, decimals)
    summary = _summary(sheet, result.errors, decimals, result.stats)
    summary.update(lower_bound=result.lower_bound, optimal=result.optimal)
    return Outcome(summary, Assignment("round", rounded, lambda: sheet.fields, sheet.table, change))


def needs(options: Namespace) -> Needs:
    """Read the table, and return what the job needs. Each cell is a column, and each margin a row."""
    shape = _read(options).numbers.shape
    cells, margins = math.prod(shape), math.prod(length + 1 for length in shape) - math.prod(shape)
    footprint = FOOTPRINT._replace(suits_gpu=len(shape) > 2)
    return Needs((margins, cells), cells * (2 ** len(shape) - 1), footprint, {"shape": list(shape)})


def is_rounded_table(options: Namespace) -> bool:
    """Whether the assignment has the shape of the input, rather than a number for each of its columns."""
    path, suffix = options.assignment, extension(options.assignment)
    if options.decimals is not None:
        return True
    if options.pairs or "-" in (path, options.file):  # standard input can be read only once
        return False
    with collected_warnings(), error_context(path):
        if suffix == ".npy":
            return read_array(load(path)).ndim > 1
        if suffix == ".json":
            content = parse_json(as_text(load(path)))
            return isinstance(content, dict) and "margins" in content
    with collected_warnings():
        if suffix not in TABLE_SUFFIXES or not names_a_table(options.file):
            return False
        given, result = (read_content(each, reading_of(options)).content for each in (options.file, path))
    return isinstance(given, Table) and isinstance(result, Table) and given.fields == result.fields


def check(options: Namespace) -> Outcome:
    sheet = _read(options)
    result, decimals = _read_result(options, sheet)
    if result.numbers.shape != sheet.numbers.shape:
        raise InputError(
            f"{options.assignment} has the shape {result.numbers.shape}, and not {sheet.numbers.shape}"
        )
    with error_context(options.file):
        grid = grid_of(sheet.inner(sheet.numbers), decimals)
    before, after = (in_units(sheet.inner(each.numbers), decimals) for each in (sheet, result))
    errors = grid.margin_sums((after - before).reshape(grid.shape)[grid.places])
    summary = _summary(sheet, errors * 10.0**-decimals, decimals, Stats("numpy", "verify", 0, 0, 0.0))
    outcome = Outcome(summary, Assignment("round", result.numbers, lambda: sheet.fields))

    is_rounding = ((after == np.floor(before)) | (after == np.ceil(before))).all()
    promised = errors if len(grid.shape) == 2 else errors[-1:]
    is_right = sheet.with_totals(sheet.inner(result.numbers), decimals) == result.numbers
    # A total may be missing, as that of a formula is until a spreadsheet works it out.
    has_totals = (is_right if result.is_known is None else is_right | ~result.is_known).all()
    if not (is_rounding and (abs(promised) < MISS).all() and has_totals):
        return outcome._replace(complaint=_NOT_ROUNDED)
    if sheet.table is not None and result.table is not None:
        for field in sheet.left_alone or ():
            if _unguarded(sheet.table.cells(field)) != _unguarded(
                result.table.cells(result.table.find(field))
            ):
                return outcome._replace(complaint=f"the field {field!r} holds labels, but has changed")
    return outcome


def _unguarded(cells: list[str]) -> list[str]:
    return [cell.lstrip("'") for cell in cells]


def _read(options: Namespace) -> Sheet:
    path = options.file
    for flag in _FOREIGN_FLAGS:
        if getattr(options, flag):
            raise InputError(f"--{flag.replace('_', '-')} needs FRACTIONS; without those, a table is rounded")
    with error_context(path):
        if extension(path) == ".npy" and (data := load(path)).startswith(ARRAY):
            options.input_format = "npz"
            return Sheet(read_array(data))
        content = read_file(options)
        if isinstance(content, Table):
            return sheet_of(content)
        system = as_system(content, reading_of(options))
        if isinstance(system, Model) or not (options.decimals or (system.matrix.data % 1).any()):
            raise InputError("this is no table of fractions; to round a solution, give FRACTIONS too")
        return Sheet(system.matrix.toarray())


def _read_result(options: Namespace, sheet: Sheet) -> tuple[Sheet, int]:
    """With the decimals that it was rounded to. Only JSON knows those."""
    path, suffix, decimals = options.assignment, extension(options.assignment), options.decimals
    with error_context(path):
        if suffix == ".npy":
            return Sheet(read_array(load(path))), decimals or 0
        if suffix == ".json":
            stored = parse_json(as_text(load(path)))
            if not isinstance(stored, dict) or not isinstance(own := stored.get("decimals", 0), int):
                raise InputError("expected a rounded table, as -o writes")
            return Sheet(real_array(stored.get("values"), '"values"')), own if decimals is None else decimals
        is_bare = suffix in ("", ".txt") or (sheet.table is None and suffix != ".parquet")
        content = read_content(
            path, Reading("dense") if is_bare else reading_of(options)._replace(format=None)
        ).content
        if isinstance(content, Table):
            return sheet_of(content, like=sheet if sheet.table else None), decimals or 0
        return Sheet(content.matrix.toarray()), decimals or 0


def _summary(sheet: Sheet, errors: Float64s, decimals: int, stats: Stats) -> dict[str, object]:
    summary = {
        "shape": list(sheet.numbers.shape),
        "decimals": decimals,
        "margins": len(errors),
        "misses": int((abs(errors) >= MISS * 10.0**-decimals).sum()),
        "discrepancy": float(abs(errors).max()),
        **asdict(stats),
    }
    if sheet.table is not None:
        kinds = {
            field: "totals" if k == sheet.totals[1] else "numbers" for k, field in enumerate(sheet.fields)
        }
        summary |= {"rounded": kinds, "left_out": sheet.left_alone}
    return summary
