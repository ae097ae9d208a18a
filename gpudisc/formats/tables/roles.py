"""What each field of a table is: something to balance, or only what the records are called."""

import itertools
import re
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...inputs.fields import Amounts, Field, Labels, Numbers, field_of
from .table import Table

NAMES = "names"
SERIAL_NUMBERS = "serial numbers"
# The last word of a heading, under which numbers identify records and measure nothing.
_IDENTIFYING = {"id", "nr", "#", "idx", "serial", "code", "rownames"}
# These head amounts too, as No does beside Yes. They identify only in the first field, and after another
# word.
_OFTEN_IDENTIFYING = {"no", "num", "number", "key"}
# Under these they are labels too, although they may repeat.
_LABELLING = {"year", "zip", "postcode", "fips", "section", "version", "chapter"}
# Without such a heading, it takes a first field that counts this many records in order.
FEWEST_COUNTED = 10


class Roles(NamedTuple):
    variables: dict[str, Field]
    left_out: dict[str, str]  # what each other field holds
    names: Sequence[Any]  # of the records


def roles_in(table: Table, *, without: Container[str] = (), is_lenient: bool = False) -> Roles:
    """Text that never repeats names the records, and so do serial numbers."""
    variables, left_out, naming = {}, {}, None
    for name in (field for field in table.fields if field not in without):
        field = field_of(name, table.values(name, is_lenient=is_lenient))
        if (
            isinstance(field, Labels)
            and len(field.levels) == len(table.lines) > 1
            and None not in field.levels
        ):
            left_out[name], naming = NAMES, naming or field.levels
        elif _is_empty(field):
            left_out[name] = "no values"
        elif isinstance(field, Numbers) and _is_serial(table, field):
            left_out[name] = SERIAL_NUMBERS
        else:
            variables[name] = field
    return Roles(variables, left_out, naming or range(1, len(table.lines) + 1))


def kind_of(field: Field) -> str:
    if isinstance(field, Numbers):
        return "dates" if field.is_date else "durations" if field.is_duration else "numbers"
    return "tags" if isinstance(field, Amounts) else "labels"


def holds_codes(table: Table, name: str, cells: Sequence[str]) -> bool:
    """Whether a field's numbers are labels, which must never be rounded."""
    if is_headed_as_identifying(table, name) or _words_of(name)[-1] in _LABELLING:
        return True
    return name == table.fields[0] and len(table.fields) > 1 and _is_outline(cells)


def is_headed_as_identifying(table: Table, name: str) -> bool:
    """Return whether the field's heading says that it holds ids."""
    *before, last = _words_of(name)
    is_first_phrase = bool(before) and name == table.fields[0]
    return (
        name in table.index_fields or last in _IDENTIFYING or (last in _OFTEN_IDENTIFYING and is_first_phrase)
    )


def _words_of(heading: str) -> list[str]:
    """Also of patientId and PatientID. There is at least one."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]++|[A-Z]++|#", heading)] or [""]


def _is_empty(field: Field) -> bool:
    if isinstance(field, Numbers):
        return bool(len(field.values) and (field.values != field.values).all())
    return isinstance(field, Labels) and list(field.levels) == [None]


def _is_serial(table: Table, field: Numbers) -> bool:
    values, name = field.values, field.name
    if field.is_date or field.is_duration or len(values) < 2 or (values != np.floor(values)).any():
        return False
    if is_headed_as_identifying(table, name):
        return len(np.unique(values)) == len(values)
    is_counting = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    is_first_of_several = name == table.fields[0] and len(table.fields) > 1
    is_index = bool(
        table.header_line and re.fullmatch(r"(?i)field\d+|unnamed: 0|index|row|no\.?|number", name)
    )
    return is_counting and is_first_of_several and (is_index or len(values) >= FEWEST_COUNTED)


def _is_outline(cells: Sequence[str]) -> bool:
    """As in 1.1, 1.2, 2.1: each is the next in its section, or begins the next section, and both happen."""
    if not all(re.fullmatch(r"\d{1,9}(\.\d{1,9})?", cell) for cell in cells):
        return False
    pairs = [tuple(int(part or 0) for part in cell.partition(".")[::2]) for cell in cells]
    steps = {
        "on"
        if after == (major, minor + 1)
        else "section"
        if after in ((major + 1, 0), (major + 1, 1))
        else "other"
        for (major, minor), after in itertools.pairwise(pairs)
    }
    return steps == {"on", "section"}
