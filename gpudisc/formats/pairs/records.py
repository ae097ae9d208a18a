"""The records of an incidence table as a file has them, and the checks of their ids and weights."""

from typing import Any, NamedTuple

import numpy as np

from ...backends.array_types import Float64s
from ...backends.arrays import first_true
from ...errors import InputError, warn
from ...inputs.vectors import is_missing
from ..files.extras import arrow
from ..tables.cells import Lines, is_number, values_of
from ..tables.json_lines import fits_float
from ..tables.schemas import as_whole_numbers
from .ids import comparable

# Hive, R, pandas and SQL write these for a missing value. Among other text they may be true ids.
_MISSING_MARKS = "\\N", "NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"


class Records(NamedTuple):
    """Some records of one file, in the fields of the pairs that are not given by its partition."""

    format: str
    values: dict[str, Any]  # a list or an array of Arrow for each field
    lines: Lines
    line_word: str
    decimal_mark: str | None = "."

    def place(self, record: int) -> str:
        """Return where one of these records stands in its file."""
        return f"{self.line_word} {self.lines[record]}"


def check_ids(ids: Any, field: str, records: Records, *, is_untyped: bool) -> None:
    """Refuse an id that is missing, or is neither a number nor text."""

    def refusal(record: int, what: str) -> InputError:
        return InputError(f"{records.place(record)} has {what}; correct or drop that pair")

    if isinstance(ids, list):
        are_all_fit = {int, str}.issuperset(map(type, ids)) and "" not in ids
        for record, id in enumerate([] if are_all_fit else ids):
            if is_missing(id):
                raise refusal(record, f"no id in {field!r}, which is missing")
            if isinstance(id, list | dict):
                raise refusal(record, f"{id!r:.40} in {field!r}, which is no single id")
    elif (record := _first_missing(ids, field)) >= 0:
        raise refusal(record, f"no id in {field!r}, which is missing")
    if is_untyped and (record := _first_mark(ids)) >= 0:
        sample = ids[:1000] if isinstance(ids, list) else ids[:1000].to_pylist()
        mark = str(ids[record])
        if mark == "\\N" or as_whole_numbers([id for id in sample if id not in _MISSING_MARKS]):
            raise refusal(record, f"{mark} in {field!r}, so its id is missing")
        warn(f"{mark} in {field!r} counts as an id; if it stands for a missing one, drop such pairs")


def _first_missing(ids: Any, field: str) -> int:
    """Return the place of the first id in an array of Arrow that is null, NaN or empty text, or else -1."""
    pa = arrow()
    if pa.types.is_nested(ids.type):
        raise InputError(f"the field {field!r} holds {ids.type}, but an id is one number or text")
    ids = comparable(ids)
    lacks_id = ids.is_null(nan_is_null=True)
    if pa.types.is_large_string(ids.type):
        lacks_id = pa.compute.or_kleene(lacks_id, pa.compute.equal(pa.compute.binary_length(ids), 0))
    return int(pa.compute.index(lacks_id, True).as_py())


def _first_mark(ids: Any) -> int:
    """Return the place of the first text that may mark a missing value, or else -1."""
    if isinstance(ids, list):
        return next((record for record, id in enumerate(ids) if id in _MISSING_MARKS), -1)
    pa = arrow()
    return int(pa.compute.index(pa.compute.is_in(ids, pa.array(_MISSING_MARKS)), True).as_py())


def checked_weights(given: Any, field: str, records: Records, *, is_untyped: bool) -> Float64s:
    """Return a field's values as finite numbers."""
    weights = _numbers_in(given, field, records, is_untyped=is_untyped)
    if (is_bad := ~np.isfinite(weights)).any():
        record = first_true(is_bad)
        found = given[record] if isinstance(given, list) else given[record].as_py()
        shown = "nothing" if found in (None, "") else repr(found)[:40]
        raise InputError(
            f"{records.place(record)} has {shown} in {field!r}; a weight must be a finite number"
        )
    if not is_untyped and abs(weights).max() >= 2**53:
        warn(f"{field!r} has numbers from 2^53 up, which float64 may have rounded")
    return weights


def _numbers_in(given: Any, field: str, records: Records, *, is_untyped: bool) -> Float64s:
    """Return the values as numbers, with NaN for any that is none."""
    if not isinstance(given, list):
        pa = arrow()
        is_text = pa.types.is_large_string(comparable(given).type)
        if pa.types.is_temporal(given.type) or pa.types.is_nested(given.type) or (is_text and not is_untyped):
            raise InputError(f"the field {field!r} holds {given.type}, but weights must be numbers")
        try:
            if not is_untyped or records.decimal_mark != ",":
                return np.asarray(given.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        except pa.ArrowException:
            pass  # the numbers may have thousands marks or currency signs
        given = given.to_pylist()
    if is_untyped:
        texts = [text or "" for text in given]
        return _spelled_numbers(texts, records.lines, field, records.decimal_mark)
    return np.array([x if fits_float(x) else np.nan for x in given], np.float64)


def _spelled_numbers(texts: list[str], lines: Lines, field: str, decimal_mark: str | None) -> Float64s:
    """Return the numbers that these cells spell, in any country's way, and NaN for the other cells."""
    spelled = {text for text in set(texts) if is_number(text)}
    numbers = [text if text in spelled else "" for text in texts]
    return (
        values_of(numbers, lines, field, decimal_mark, has_codes=False)
        if spelled
        else np.full(len(texts), np.nan)
    )
