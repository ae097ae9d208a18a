"""Excel workbooks, through openpyxl. A sheet is read as the CSV of its stored values would be."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from copy import copy
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ..files.limits import check_claim, check_expansion
from ..files.reading import Reading
from ..files.source import Text
from .delimited import TextTable
from .dialects import Dialect
from .rewriting import Change

WORKBOOK_SUFFIXES = ".xlsx", ".xlsm"
# The parts of a workbook that are made anew, or that only speed Excel up.
_REMADE_PARTS = {"calcChain", "sharedStrings", "printerSettings", "theme", "styles"}


def excel() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise InputError("workbooks need openpyxl; install gpudisc with its extra excel") from None
    return openpyxl


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_workbook(data: bytes, reading: Reading) -> "WorkbookTable":
    with _opened(data, read_only=True, data_only=True) as book:
        sheet = _chosen_sheet(book, reading.sheet)
        rows = [[_text_of(value) for value in row] for row in _rows_of(sheet, size=len(data))]
    with _opened(data, read_only=True) as book:
        _warn_of_uncalculated(book[sheet.title], rows, size=len(data))
    width = max((k + 1 for row in rows for k, cell in enumerate(row) if cell), default=1)
    check_expansion(len(data), len(rows) * width)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
        (row + [""] * width)[:width] for row in rows
    )
    table = WorkbookTable(data, sheet.title, text.getvalue(), reading.header)
    for note in table.notes:
        warn(note)
    return table


class WorkbookTable(TextTable):
    """Its lines are the sheet's rows."""

    line_word = "row"
    decimal_mark = "."  # of the numbers, as they are turned into text

    def __init__(self, data: bytes, sheet: str, content: str, has_header: bool | None) -> None:
        super().__init__(Text(content), Dialect(","), has_header)
        self._data, self._sheet = data, sheet
        self.lines = self.records + 1

    def rewritten(self, change: Change, *, keeps_macros: bool) -> bytes:
        with _opened(self._data, rich_text=True, keep_vba=keeps_macros) as book:
            sheet = book[self._sheet]
            has_formulas = any(
                cell.data_type == "f" for own in book.worksheets for cell in own._cells.values()
            )
            if change.added is not None:
                self._add_field(sheet, *change.added)
            self._replace_numbers(sheet, change)
            book.save(saved := io.BytesIO())
        if lost := sorted(_kinds_of_parts(self._data) - _kinds_of_parts(saved.getvalue()) - _REMADE_PARTS):
            warn(f"these parts of the workbook could not be kept: {', '.join(lost):.300}")
        if has_formulas:
            warn("formulas are kept, but have no values until a spreadsheet opens and saves the workbook")
        return saved.getvalue()

    def _add_field(self, sheet: Any, name: str, values: Any) -> None:
        """After the last cell that holds anything, even a formula without a value."""
        column = max(cell.column for cell in sheet._cells.values() if cell.value is not None) + 1
        merged = [area.max_col for area in sheet.merged_cells.ranges if area.max_row > self.top]
        column = max([column, *(last + 1 for last in merged)])
        if self.has_header:
            heading = sheet.cell(self.top + 1, column, name)
            heading._style = copy(sheet.cell(self.top + 1, max(self.places.values()) + 1)._style)
        for row, value in zip(self.lines.tolist(), values, strict=True):
            sheet.cell(row, column, value)

    def _replace_numbers(self, sheet: Any, change: Change) -> None:
        """A formula that adds cells up stays, since it will give the new sum."""
        overwritten = []
        for field, values in change.replaced.items():
            for row, value in zip(self.lines.tolist(), values, strict=True):
                cell = sheet.cell(row, self.places[field] + 1)
                is_formula = cell.data_type == "f"
                if value is None or (is_formula and (row, field) in change.totals):
                    continue
                overwritten += [cell.coordinate] * is_formula
                cell.value = str(value) if cell.data_type == "s" else float(value)
        if overwritten:
            warn(
                f"{len(overwritten):,} formula(s), from {overwritten[0]} on, were replaced by rounded numbers"
            )


@contextmanager
def _opened(data: bytes, **options: bool) -> Iterator[Any]:
    """openpyxl warns of what it drops. That matters only where the workbook is to be saved."""
    library = excel()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_expansion(len(data), sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(record=True) as dropped:
            warnings.simplefilter("always" if "read_only" not in options else "ignore")
            book = library.load_workbook(io.BytesIO(data), **options)
        for note in dict.fromkeys(str(each.message) for each in dropped if each.category is UserWarning):
            warn(f"in the workbook: {note}")
        with closing(book):
            yield book
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # a damaged workbook fails in any way, and only once its cells are read
        raise InputError(f"this is no whole workbook ({type(error).__name__}: {error!s:.200})") from None


def _chosen_sheet(book: Any, name: str | None) -> Any:
    """By default, the first that is visible and holds anything."""
    names = [sheet.title for sheet in book.worksheets]
    if name is not None:
        if name not in names:
            raise InputError(f"there is no sheet {name!r:.40}; the sheets are {names!r:.400}")
        return book[name]
    filled = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible" and _holds_anything(sheet)]
    if not filled:
        raise InputError("the workbook has no visible sheet with any values")
    if len(filled) > 1:
        warn(f"the sheet {filled[0].title!r} was read, out of {names!r:.200}; to choose, use --sheet")
    return filled[0]


def _holds_anything(sheet: Any) -> bool:
    sheet.reset_dimensions()
    return any(value is not None for row in sheet.iter_rows(values_only=True) for value in row)


def _rows_of(sheet: Any, *, size: int) -> Iterator[tuple[Any, ...]]:
    """A sheet may misstate its size, and one far cell stands for all the empty ones before it."""
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if not number % 1024:
            check_claim("the sheet", len(row), number)
            check_expansion(size, 8 * cells)
        yield row


def _warn_of_uncalculated(sheet: Any, texts: list[list[str]], *, size: int) -> None:
    rows = [
        number
        for number, (row, own) in enumerate(zip(_rows_of(sheet, size=size), texts, strict=True), 1)
        for value, text in zip(row, own, strict=True)
        if value is not None and not text and str(value).strip()
    ]
    if rows:
        warn(f"{len(rows):,} formula(s), from row {rows[0]} on, have no stored value, and count as empty")


def _text_of(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float):
        return np.format_float_positional(value, trim="-") if 1e-9 < abs(value) < 1e16 else repr(value)
    return "" if value is None else str(value)


def _kinds_of_parts(data: bytes) -> set[str]:
    """Such as charts, media or slicers."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [
            name.removeprefix("xl/") for name in archive.namelist() if name.startswith(("xl/", "customXml/"))
        ]
    return {found[0] for name in names if (found := re.match("[A-Za-z]+", name))}
