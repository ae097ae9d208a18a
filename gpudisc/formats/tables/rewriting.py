"""Writing CSV and TSV: our own tables, and the caller's table as it was, with a change."""

import itertools
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

from ...errors import InputError, warn
from ..files.source import Text
from .cells import is_number
from .delimited import END_MARK, TextTable

# A spreadsheet would run such text, unless it is a number.
_FORMULA = re.compile(r"[\t\r\n]*[=+@-].*\w", re.DOTALL)


class Change(NamedTuple):
    """A value for each record of a table: in a new last field, or in fields that it has.

    None changes nothing.
    """

    added: tuple[str, Sequence[object]] | None = None
    replaced: Mapping[str, Sequence[str | None]] = {}
    totals: Container[tuple[int, str]] = ()  # the lines and fields of the replaced cells that add others up


def is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not is_number(text.strip())


class _Guard:
    """Puts an apostrophe before what a spreadsheet would run, and says so at the end."""

    def __init__(self, is_on: bool) -> None:
        self.is_on, self._count, self._first = is_on, 0, ""

    def refuses(self, text: str) -> bool:
        if not (self.is_on and is_formula(text)):
            return False
        self._count, self._first = self._count + 1, self._first or text
        return True

    def announce(self) -> None:
        if self._count:
            warn(
                f"{self._count:,} cell(s) such as {self._first!r:.40} got a leading apostrophe, lest a "
                f"spreadsheet "
                "run them; --verbatim leaves them as they are"
            )


def encode_table(
    fields: Sequence[str], records: Iterable[Iterable[object]], separator: str, *, verbatim: bool
) -> bytes:
    guard, needs_quotes = _Guard(not verbatim), _needing_quotes(separator)

    def cell(value: object) -> str:
        if not isinstance(value, str):
            return "" if value is None else _quoted(str(value), needs_quotes)
        # What only looks guarded is guarded too, so that names can be told apart when they are read back.
        return _quoted("'" * guard.refuses(value.lstrip("'")) + value, needs_quotes)

    text = "".join(separator.join(map(cell, record)) + "\n" for record in itertools.chain([fields], records))
    guard.announce()
    return text.encode(errors="backslashreplace")


def rewritten(table: TextTable, change: Change, separator: str, *, verbatim: bool) -> bytes:
    """Every row's own text, in the file's own encoding.

    Only another separator changes how cells are quoted.
    """
    dialect, guard, needs_quotes = table.dialect, _Guard(not verbatim), _needing_quotes(separator)
    is_converted = separator != dialect.separator
    # A plain negative number is by far the commonest cell that only begins like a formula.
    mark = re.escape(dialect.separator)
    may_hold_formula = re.compile(rf'(?<![^{mark}"\t\r\n ])(?:[=+@]|-(?![\d.]+(?:{mark}|$)))').search
    is_guarded = guard.is_on and _has_signs(table.text.content, dialect.separator)
    record_of = dict(zip(table.records.tolist(), itertools.count())) if change.replaced else {}

    def edited(row: str, record: int | None) -> str:
        cells = dialect.raw_cells(row)
        for k, raw in enumerate(cells):
            text = dialect.unquoted(raw)
            if is_converted:
                cells[k] = _quoted("'" * guard.refuses(text) + text, needs_quotes)
            elif guard.refuses(text.removeprefix('"') if not dialect.has_quotes else text):
                at = raw.index('"') + 1 if text != raw else 0
                cells[k] = f"{raw[:at]}'{raw[at:]}"
        for field, values in change.replaced.items() if record is not None else ():
            if record is not None and values[record] is not None:
                cells[table.places[field]] = _quoted(str(values[record]), needs_quotes)
        return separator.join(cells)

    written = []
    for k, ((row, end), tail) in enumerate(
        zip(table.row_texts(), _tails(table, change, separator), strict=True)
    ):
        if k == 0 and table.has_hint:
            row, tail = row.replace(dialect.separator, separator), ""
        elif is_converted or k in record_of or (is_guarded and may_hold_formula(row)):
            row = edited(row, record_of.get(k))
        written.append(row + tail + end)
    guard.announce()
    text: Text = table.text
    return text.encoded("".join(written) + END_MARK * text.content.endswith(END_MARK))


def _has_signs(content: str, separator: str) -> bool:
    """Whether any cell may begin with one. This is far quicker than to search each row."""
    signs = [sign for sign in "=+@-" if sign in content]
    return any(
        content[0] == sign or start + sign in content for sign in signs for start in separator + '"\t\r\n'
    )


def _tails(table: TextTable, change: Change, separator: str) -> list[str]:
    """What follows each row's own text. The new field stands in one place, and full rows stay full."""
    if change.added is None:
        return [""] * len(table.counts)
    (name, values), counts = change.added, table.counts.copy()
    counts[table.top] += table.has_short_header
    lacking = counts[table.top :].max() + 1 - counts
    tails = [separator * count for count in (lacking * (counts >= table.width)).tolist()]
    cell_of = {value: _quoted(str(value), _needing_quotes(separator)) for value in set(values)}
    try:
        table.text.encoded("".join(cell_of.values()))
    except UnicodeEncodeError as error:
        raise InputError(
            f"the table's encoding has no {error.object[error.start]!r}; save it as UTF-8"
        ) from None
    for row, count, value in zip(
        table.records.tolist(), lacking[table.records].tolist(), values, strict=True
    ):
        tails[row] = f"{separator * count}{cell_of[value]}"
    if table.has_header:
        tails[table.top] = separator * int(lacking[table.top]) + name
    return tails


def _needing_quotes(separator: str) -> re.Pattern[str]:
    return re.compile(rf'["\r\n{re.escape(separator)}]')


def _quoted(text: str, needs_quotes: re.Pattern[str]) -> str:
    return '"' + text.replace('"', '""') + '"' if needs_quotes.search(text) else text
