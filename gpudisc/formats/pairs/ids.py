"""Giving each distinct id a number.

Ids are first numbered as they come. In the end they are sorted, and numbered by their places in that order,
so that the matrix does not depend on the order of the pairs.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...backends.array_types import Array, Int32s, Int64s
from ...errors import warn
from ..files.extras import arrow
from ..files.names import canonical
from ..matrices.sets import member_order
from ..tables.parquet import ArrowValues
from ..tables.schemas import as_whole_numbers
from .id_table import IdTable


class NumberedIds(NamedTuple):
    """A field's distinct ids, and each pair's place among them."""

    ids: Sequence[Any]  # a list, or `ArrowValues`
    number: Int32s


class Numbering:
    """The numbers of a field's ids so far. Its blocks are all lists, or all arrays of Arrow of one type."""

    def __init__(self) -> None:
        self._number_of: dict[Any, int] = {}  # for lists
        self._table = IdTable()  # for arrays
        self._example: Any = None  # an empty array of their type
        self._numbers: list[Int32s] = [np.zeros(0, np.int32)]

    def add(self, block: Any) -> None:
        """Number the ids of one more block. None may be missing."""
        if isinstance(block, list):
            number_of = self._number_of
            self._numbers.append(
                np.array([number_of.setdefault(id, len(number_of)) for id in block], np.int32)
            )
        elif len(block):
            if self._example is None:
                kind = block.type.value_type if arrow().types.is_dictionary(block.type) else block.type
                self._example = arrow().nulls(0, kind)
            self._numbers.append(self._table.numbers_of(*_as_bytes(comparable(block))))

    def finish(self) -> NumberedIds:
        """Return the ids in the order of their first mention, and forget them."""
        number, table = np.concatenate(self._numbers), self._table
        self._numbers, self._table = [], IdTable()
        if self._example is None:
            return NumberedIds(list(self._number_of), number)
        pa, kind = arrow(), comparable(self._example).type
        buffers = [table.start.copy(), table.text.copy()] if kind.num_buffers == 3 else [table.text.copy()]
        ids = pa.Array.from_buffers(kind, len(table), [None, *map(pa.py_buffer, buffers)])
        with suppress(pa.ArrowException):  # there may be too much text for the type that they came in
            ids = ids.cast(self._example.type)
        return NumberedIds(ArrowValues(ids), number)


def _as_bytes(array: Any) -> tuple[Int64s, Array]:
    """Return where each value of a `comparable` array begins among its bytes, and those bytes."""
    _, *offsets, values = array.buffers()
    first, last = array.offset, array.offset + len(array)
    if offsets:
        start = np.require(np.frombuffer(offsets[0], np.int64, last + 1)[first:], requirements="A")
    else:
        start = np.arange(first, last + 1, dtype=np.int64) * array.type.byte_width
    return start, np.frombuffer(values, np.uint8)


def comparable(array: Any) -> Any:
    """Return an array of Arrow in a type that can be hashed and sorted, and that holds any amount of text."""
    pa = arrow()
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if isinstance(array.type, pa.BaseExtensionType):
        array = array.storage
    wider = {"string": pa.large_string(), "binary": pa.large_binary(), "bool": pa.uint8()}
    return array.cast(wider.get(str(array.type).removesuffix("_view"), array.type))


def sorted_ids(ids: Sequence[Any], *, is_untyped: bool = False) -> NumberedIds:
    """Return distinct ids in rising order, and each one's place there. Untyped text may be integers."""
    in_order: Sequence[Any]
    ids = _as_integers(ids) if is_untyped else ids
    if isinstance(ids, ArrowValues):
        order = arrow().compute.sort_indices(comparable(ids.array)).to_numpy()
        in_order = ArrowValues(comparable(ids.array).take(order).cast(ids.array.type))
    else:
        is_of_one_kind = set(map(type, ids)) in ({int}, {str})
        keys = ids if is_of_one_kind else list(map(member_order, ids))
        order = np.array(sorted(range(len(ids)), key=keys.__getitem__), np.int64)
        in_order = [ids[k] for k in order.tolist()]
    place = np.empty(len(ids), np.int32)
    place[order] = np.arange(len(ids), dtype=np.int32)
    return NumberedIds(in_order, place)


def _as_integers(texts: Sequence[str]) -> Sequence[Any]:
    """Return the texts as `as_whole_numbers` does, or else as they are."""
    if not isinstance(texts, ArrowValues):
        return as_whole_numbers(texts) or texts
    with suppress(arrow().ArrowException):
        integers = texts.array.cast("int64")
        if integers.cast(texts.array.type) == texts.array:
            return ArrowValues(integers)
    return texts


def in_rising_order(numbered: NumberedIds, *, is_untyped: bool = False) -> NumberedIds:
    """Return the same pairs' numbers among the sorted ids."""
    ids, place = sorted_ids(numbered.ids, is_untyped=is_untyped)
    return NumberedIds(ids, place[numbered.number])


def warn_of_two_spellings(ids: Sequence[str], field: str) -> None:
    """Warn if distinct ids in untyped text may be one, such as 7 and the 7.0 that pandas makes of it."""
    suspects = ids
    if isinstance(ids, ArrowValues):
        is_suspect = arrow().compute.match_substring_regex(ids.array, r"\.0+$|[^[:ascii:]]")
        suspects = ids.array.filter(is_suspect).to_pylist()
    respelled = {canonical(id): id for id in suspects if canonical(id) != id}
    if respelled and (both := respelled.keys() & set(ids)):
        warn(f"{min(both)!r:.40} and {respelled[min(both)]!a:.40} count as different ids in {field!r}")
