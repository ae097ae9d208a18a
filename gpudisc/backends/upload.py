"""Sending the caller's matrix to a GPU in as few bytes as it allows."""

from dataclasses import replace

import numpy as np

from .array_types import ArrayLibrary
from .cpu.host_threads import on_threads
from .interface import Rows
from .memory import library_of, move
from .row_ranges import row_ranges

# A thread compares this many entries at a time, which repays its calls to NumPy.
COMPARED_AT_ONCE = 2**21


def move_rows(rows: Rows, xp: ArrayLibrary) -> Rows:
    """Return the rows in the memory of library `xp`. Constant rows go to a GPU with one number each."""
    if library_of(rows.start) is xp:
        return rows
    is_uploaded = library_of(rows.start) is np
    if is_uploaded and not rows.is_constant and _are_constant(rows):
        rows = replace(rows, entry=rows.first_entries(), is_constant=True)
    return replace(rows, start=move(rows.start, xp), column=move(rows.column, xp), entry=move(rows.entry, xp))


def _are_constant(rows: Rows) -> bool:
    """Return whether the entries within each row are equal.

    The first range of rows is tested alone, since it settles the question for most weighted matrices.
    """
    first, *others = (each.rows for each in row_ranges(rows, COMPARED_AT_ONCE))
    return rows.entries > 0 and _has_no_change(first) and all(on_threads(_has_no_change, others))


def _has_no_change(rows: Rows) -> bool:
    """Return whether each entry equals the one before it in its row."""
    changes = rows.entry[1:] != rows.entry[:-1]
    changes[rows.start[(rows.start > 0) & (rows.start < rows.entries)] - 1] = False
    return not changes.any()
