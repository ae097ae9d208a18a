"""Checking that the files of one table agree on its format and its fields."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...errors import InputError

# The type of a field that has no values, which goes with any other.
NO_TYPE = "null"
# The type of a cell in delimited text, or of a partition's value. It may stand for a number.
UNTYPED = "untyped text"
# The type of a value in JSON, which each record decides for itself.
ANY_TYPE = "any JSON"
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,18}")


class Schema(NamedTuple):
    """What one file of a table holds."""

    path: str
    format: str
    types: Mapping[str, str]  # of the fields that are read


def check_same_schema(schema: Schema, first: Schema) -> None:
    """Refuse a file that is unlike the table's first."""
    if difference := _difference(schema, first):
        raise InputError(f"{schema.path}: {difference}; the files of a table must have one schema")


def _difference(schema: Schema, first: Schema) -> str | None:
    if schema.format != first.format:
        return f"it has the format {schema.format}, but {first.path} has {first.format}"
    for field, kind in first.types.items():
        if field not in schema.types:
            return f"it lacks the field {field!r}, which {first.path} has"
        if schema.types[field] != kind and NO_TYPE not in (kind, schema.types[field]):
            return f"its field {field!r} is {schema.types[field]}, but in {first.path} it is {kind}"
    if extra := [field for field in schema.types if field not in first.types]:
        return f"it has the field {extra[0]!r}, which {first.path} lacks"
    return None


def as_whole_numbers(texts: Sequence[str]) -> list[int] | None:
    """Return untyped texts as integers of 64 bits, if all can be spelled back as they are. 007 cannot."""
    if not all(map(_WHOLE_NUMBER.fullmatch, texts)):
        return None
    numbers = list(map(int, texts))
    return numbers if min(numbers, default=0) >= -(2**63) and max(numbers, default=0) < 2**63 else None
