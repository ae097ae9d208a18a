"""Noticing a table that looks like pairs, but is about to be read as records."""

import itertools
from typing import NamedTuple

import numpy as np

from ...errors import collected_warnings, warn
from ..tables.roles import is_headed_as_identifying
from ..tables.table import Table

# Beside its two ids, a pair has at most a few fields, such as a weight and a time.
MOST_FIELDS = 6
# The first records decide.
SAMPLE_RECORDS = 20_000
# Fewer distinct values are the categories of a label, unless the heading says that they are ids.
FEWEST_IDS = 20
# No one counts or measures in whole numbers from here up, other than time and money.
LEAST_LONG_ID = 10**12
# Among this many records of two or three fields, measurements would repeat a pair of values.
MANY_RECORDS = 1000
_NOUNS = {
    "set",
    "item",
    "user",
    "member",
    "node",
    "vertex",
    "edge",
    "hyperedge",
    "net",
    "pin",
    "cell",
    "page",
}


class _Candidate(NamedTuple):
    """A field of text or whole numbers, in which some values repeat."""

    field: str
    cells: list[str]
    holds_ids: bool  # by its heading or its content, and not only by how it pairs with another


def warn_if_pairs(table: Table) -> None:
    """Warn if two fields hold ids that repeat, while their combinations seldom do."""
    if not 2 <= len(table.fields) <= MOST_FIELDS:
        return
    sample = table.only(np.arange(min(len(table.lines), SAMPLE_RECORDS)))
    count = len(sample.lines)
    with collected_warnings():
        candidates = [found for field in table.fields if (found := _candidate(sample, field))]
    for one, other in itertools.combinations(candidates, 2):
        distinct = len(set(zip(one.cells, other.cells, strict=True)))
        never_repeats = distinct == count >= MANY_RECORDS and len(table.fields) <= 3
        if never_repeats or (one.holds_ids and other.holds_ids and 2 * distinct > count):
            warn(
                f"{one.field!r} and {other.field!r} look like pairs of ids, but each record counts as an "
                "item of its own. To split the ids in one field, name that field second: "
                f"--pairs {one.field},{other.field} or --pairs {other.field},{one.field}"
            )
            return


def _candidate(sample: Table, field: str) -> _Candidate | None:
    cells = sample.cells(field)
    distinct = set(cells)
    is_named = is_headed_as_identifying(sample, field) or field.lower() in _NOUNS
    if len(distinct) == len(cells) or len(distinct) < (2 if is_named else FEWEST_IDS):
        return None
    if all(cell.isdecimal() and len(cell) < 40 for cell in distinct - {""}):
        return _Candidate(field, cells, is_named or min(map(int, distinct - {""})) >= LEAST_LONG_ID)
    is_text = sample.values(field, is_lenient=True).dtype.kind == "O"
    return _Candidate(field, cells, holds_ids=True) if is_text else None
