"""Reading a table in whichever of the formats for tables it is."""

import re

from ...errors import InputError, collected_warnings, warn
from ..files.reading import Reading
from ..files.source import extension
from .delimited import read_table
from .json_lines import JSON_LINES_SUFFIXES, read_json_lines
from .parquet import PARQUET, read_parquet
from .table import Table
from .workbook import WORKBOOK_SUFFIXES, is_workbook, read_workbook

TABLE_FORMATS = "table", "parquet", "excel", "jsonl"
TABLE_SUFFIXES = ".csv", ".tsv", ".parquet", *JSON_LINES_SUFFIXES, *WORKBOOK_SUFFIXES
_JSON_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*+\{\s*+["}]')


def table_format(data: bytes, reading: Reading, suffix: str) -> str:
    """Return the format of a file that must be a table. Unless it shows otherwise, it is delimited text."""
    if reading.format is not None:
        if reading.format not in TABLE_FORMATS:
            raise InputError(f"this must be a table, so its format is one of {', '.join(TABLE_FORMATS)}")
        return reading.format
    if is_workbook(data):
        return "excel"
    if data.startswith(PARQUET) or suffix == ".parquet":
        return "parquet"
    return "jsonl" if suffix in JSON_LINES_SUFFIXES or _JSON_OBJECT.match(data) else "table"


def table_in(data: bytes, reading: Reading, suffix: str) -> Table:
    """Return the table that a file with this content and this suffix holds."""
    match table_format(data, reading, suffix):
        case "excel":
            return read_workbook(data, reading)
        case "parquet":
            return read_parquet(data)
        case "jsonl":
            return read_json_lines(data)
    return read_table(data, reading, suffix)


def table_among_others(path: str, data: bytes, reading: Reading) -> Table:
    """Return the table in one of several files. Warnings name the file, and one without records gets none."""
    with collected_warnings() as notes:
        table = table_in(data, reading, extension(path))
    for note in notes if len(table.lines) else ():
        warn(f"{path}: {note}")
    return table
