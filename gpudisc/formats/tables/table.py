"""Tables, whatever their format."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Container, Sequence
from typing import Self

from ...backends.array_types import Array, Int64s
from ...errors import InputError
from ..files.names import canonical


class Table(ABC):
    fields: list[str]
    lines: Int64s  # on which the records begin
    header_line: int = 0
    line_word = "line"  # what messages call them
    index_fields: Sequence[str] = ()  # that pandas keeps as the records' labels
    holds_text = False  # in every cell, so that a field may mix numbers and words

    @property
    def decimal_mark(self) -> str | None:
        """That decides a cell such as 1,234."""
        return "."

    @abstractmethod
    def only(self, records: Int64s) -> Self:
        """With these records, in rising order. If it is written back, the others stay as they are."""

    @abstractmethod
    def cells(self, field: str) -> list[str]:
        """As text, without outer spaces."""

    @abstractmethod
    def values(self, field: str, *, is_lenient: bool = False) -> Array:
        """Numbers, dates or labels. If `is_lenient`, numbers that can be read in two ways are labels too."""

    def has_field(self, name: str) -> bool:
        return any(field.lower() == name.strip().lower() or field == name for field in self.fields)

    def find(self, name: str) -> str:
        """Return the field that the caller means by this name."""
        return field_named(name, self.fields)

    def keys(self, field: str) -> list[str]:
        """Its cells, with one spelling for each value."""
        return list(map(canonical, self.cells(field)))


def field_named(name: str, fields: Sequence[str]) -> str:
    """Return the field with this name, or else the only one that differs from it in case or outer spaces."""
    if name in fields:
        return name
    if len(matches := [field for field in fields if field.lower() == name.strip().lower()]) == 1:
        return matches[0]
    raise InputError(f"there is no field {name!r}; the fields are {fields!r:.400}")


def unused_name(name: str, taken: Container[str]) -> str:
    numbered = (f"{name}_{k}" for k in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)
