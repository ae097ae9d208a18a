"""Lines of names between commas, semicolons, tabs or spaces."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from ...backends.cpu.native import is_built, launch_on_host
from ...errors import InputError
from .integers import Lines, chunks, count_lines
from .source import decode

# The separator is the one on most lines of this much text.
SAMPLE = 2**18
# As in text.h.
_TABLE_FULL = 8
_WHOLE = re.compile(r"(-?\d++)\.0++", re.ASCII)
_NAME = np.dtype([("letters", "u8", 2), ("at", "i8"), ("length", "i4"), ("number", "i4")])


def canonical(name: str) -> str:
    """One spelling for an accent, and for a whole number that pandas wrote as 2.0. But 1.10 is not 1.1."""
    if name.endswith("0") and (whole := _WHOLE.fullmatch(name)):
        return whole[1]
    return name if name.isascii() else unicodedata.normalize("NFC", name)


def may_be_respelled(names: Iterable[str]) -> bool:
    """This is far quicker than to try each."""
    joined = "\0".join(names)
    return ".0" in joined or not joined.isascii()


def named_lines(text: bytes) -> tuple[Lines, list[str]]:
    """The values are offsets into the distinct names. "# note" is a comment, but "#tag" is a name."""
    if not text.isascii():
        text = decode(text).encode()
    if b"#" in text or b"%" in text:
        text = re.sub(rb"(?m)^[ \t]*[#%]+(?:[ \t].*)?$", b"", text)
    bare = [line.strip() for line in re.sub(rb'"[^"\n]*"', b"x", text[:SAMPLE]).split(b"\n")]
    uses = {mark: sum(mark in line for line in bare) for mark in (b"\t", b";", b",")}
    if not any(uses.values()):
        uses = {mark: text.find(mark, SAMPLE) >= 0 for mark in (b";", b",")}
    separator = max(uses, key=uses.__getitem__) if any(uses.values()) else b" "
    if separator == b" " and b"\t" in text:
        text = text.replace(b"\t", b" ")
    if is_built() and b'"' not in text:
        lines, names = _scan(text, separator)
        if all(name == name.strip() for name in names):
            return _respelled(lines, names)
    return _respelled(*_split(text.decode(), separator.decode()))


def _respelled(lines: Lines, names: list[str]) -> tuple[Lines, list[str]]:
    if not may_be_respelled(names):
        return lines, names
    seen: dict[str, int] = {}
    number = np.array([seen.setdefault(canonical(name), len(seen)) for name in names], np.int32)
    return lines._replace(values=number[lines.values]), list(seen)


def _scan(text: bytes, separator: bytes) -> tuple[Lines, list[str]]:
    values, count = np.empty(len(text) // 2, np.int32), np.empty(count_lines(text), np.int64)
    for bits in range(12, 33, 2):  # start again whenever the table fills up
        table, state = np.zeros(2**bits, _NAME), np.zeros(4, np.int64)
        arguments = ord(separator), len(table), table.view(np.int64), values, count, state
        for span in chunks(text):
            if not state[2]:
                launch_on_host("scan_names", text, *span, *arguments)
        if state[2] != _TABLE_FULL:
            break
    if state[2]:
        raise InputError("it has 2^31 or more names, or a name of that many letters")
    values.resize(state[0], refcheck=False)
    table = table[table["length"] > 0]
    spans = table[["at", "length"]][np.argsort(table["number"])].tolist()
    return Lines(values, count, np.arange(1, len(count) + 1)), [
        text[at : at + size].decode() for at, size in spans
    ]


def _split(text: str, separator: str) -> tuple[Lines, list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    seen: dict[str, int] = {}
    values: list[int] = []
    count: list[int] = []
    try:
        for cells in reader:
            if reader.line_num > len(count) + 1 or any("\n" in cell for cell in cells[-1:]):
                raise InputError(f"line {len(count) + 1} opens a quotation that it does not close")
            members = [seen.setdefault(name, len(seen)) for cell in cells if (name := cell.strip())]
            values += members
            count.append(len(members))
    except csv.Error as error:
        raise InputError(f"line {len(count) + 1} cannot be split into names: {error}") from None
    return Lines(np.array(values, np.int32), np.array(count, np.int64), np.arange(1, len(count) + 1)), list(
        seen
    )
