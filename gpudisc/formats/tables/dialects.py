"""How delimited text is cut into rows and cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from ...errors import InputError, warn
from .cells import SAMPLE, is_number
from .headers import commonest

SEPARATORS = ",\t;|"
# Text is cut into lines this many characters at a time.
BLOCK = 2**22
# A title has at most this many rows.
MOST_TITLE_ROWS = 10


def lines_of(content: str) -> Iterator[str]:
    """With their ends, which are line feeds, carriage returns, or both."""
    begin = 0
    while begin < len(content):
        end = content.find("\n", begin + BLOCK) + 1 or len(content)
        yield from io.StringIO(content[begin:end], newline="")
        begin = end


class Dialect:
    def __init__(self, separator: str, has_quotes: bool = True) -> None:
        self.separator, self.has_quotes = separator, has_quotes

    def rows(self, content: str, *, is_strict: bool = False) -> Iterator[tuple[list[str], int]]:
        """Each with the number of its last line. Spaces before a cell are dropped."""
        csv.field_size_limit(max(csv.field_size_limit(), min(len(content), 2**31 - 1)))
        reader = csv.reader(
            lines_of(content),
            delimiter=self.separator,
            quoting=csv.QUOTE_MINIMAL if self.has_quotes else csv.QUOTE_NONE,
            skipinitialspace=True,
            strict=is_strict,
        )
        try:
            for cells in reader:
                yield cells, reader.line_num
        except csv.Error as error:
            raise InputError(f"line {reader.line_num} is not CSV: {error}") from None

    def raw_cells(self, row: str) -> list[str]:
        """Of a row's text without its end. Joined by the separator, they are that text again."""
        if not (self.has_quotes and '"' in row):
            return row.split(self.separator)
        return self._cell.findall(self.separator + row)

    def unquoted(self, raw: str) -> str:
        found = self.has_quotes and _QUOTED.match(raw)
        return found[1].replace('""', '"') + raw[found.end() :] if found else raw

    def is_well_quoted(self, row: str) -> bool:
        return all(
            _QUOTED.fullmatch(raw.rstrip(" ")) or not raw.lstrip(" ").startswith('"')
            for raw in self.raw_cells(row)
        )

    @cached_property
    def _cell(self) -> re.Pattern[str]:
        separator = re.escape(self.separator)
        return re.compile(rf'{separator}((?: *"(?:[^"]++|"")*+")?[^{separator}]*)')


_QUOTED = re.compile(r' *"((?:[^"]++|"")*+)"')


class _Fit(NamedTuple):
    """How well a separator suits the first rows. Earlier fields count more."""

    is_regular: bool  # all rows below a title have one width
    has_sound_quotes: bool
    rows: int  # with the commonest width
    numbers: float  # the share of the cells that are


def guess_separator(content: str, usual: str, has_quotes: bool) -> str:
    """`usual` is the one that the file's name suggests. It wins ties, and stands if no other fits."""
    start = content[: content.find("\n", 4 * BLOCK) + 1 or len(content)]
    fits = {mark: fit for mark in usual + SEPARATORS if (fit := _fit(start, Dialect(mark, has_quotes)))}
    if not fits:
        return usual
    best = max(fits, key=fits.__getitem__)
    if others := [mark for mark, fit in fits.items() if fit == fits[best] and mark != best]:
        warn(f"cells were separated at {best!r}, but {others[0]!r} fits as well; to choose, use --separator")
    return best


def _fit(content: str, dialect: Dialect) -> _Fit | None:
    """None unless most rows have several cells."""
    if dialect.separator not in content:
        return None
    rows = [cells for cells, _ in itertools.islice(dialect.rows(content), SAMPLE) if "".join(cells).strip()]
    if not (widths := [len(cells) for cells in rows if len(cells) > 1]):
        return None
    width, is_sound = commonest(widths), False
    with suppress(InputError):
        is_sound = bool(list(itertools.islice(dialect.rows(content, is_strict=True), SAMPLE)))
    is_full = [len(cells) == width for cells in rows]
    is_regular = is_full.index(True) <= MOST_TITLE_ROWS and all(is_full[is_full.index(True) :])
    if 2 * sum(is_full) <= len(rows) and not (is_regular and sum(is_full) > 1):
        return None
    cells = [cell.strip() for cells in rows[-20:] for cell in cells[:100]]
    return _Fit(is_regular, is_sound, sum(is_full), sum(map(is_number, cells)) / len(cells))
