"""Lists of amounts, as one row: a number on each line, alone or with a name; or a JSON object of them."""

import re
from collections import Counter
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import InputError, warn
from ...inputs.named import NamedMatrix
from ..files.source import decode, parse_json
from ..tables.cells import SAMPLE, marks_of, seconds_in, values_of

JSON_AMOUNTS = re.compile(rb'\s*+\{\s*+"(?:[^"\\]++|\\.)*+"\s*+:\s*+[-\d]')
# Sizes as `du -h` prints them, and times in seconds.
_UNITS = {"": 1.0, "B": 1.0, "ms": 1e-3, "s": 1.0, "sec": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0} | {
    letter + suffix: 1024.0**power
    for power, letter in enumerate("KMGTP", 1)
    for suffix in ("", "B", "i", "iB")
}
_WITH_UNIT = re.compile(r"(.*\d)([A-Za-z]{0,3})")
_BETWEEN = " \t,;:="


class _Item(NamedTuple):
    line: int
    name: str
    amount: str


def is_list_of_amounts(text: bytes) -> bool:
    """As sets, such lines would say nothing: each has one member, or a name that no other has."""
    start = text[: text.rfind(b"\n", 0, 2**16) + 1].decode(errors="replace")
    if len(lines := _lines_of(start)[:SAMPLE]) < 2 or (items := _items_in(lines)) is None:
        return False
    names = [item.name for item in items if item.name]
    if any(_amount_in(word) for name in names[:20] for word in re.split("[,;\t]", name)):
        return False
    if len(set(names)) < len(names):
        warn(
            "each line holds a name and a number, but names repeat; "
            "for items with amounts, use --format amounts"
        )
    return len(set(names)) == len(names)


def read_amounts(text: bytes) -> NamedMatrix:
    """Items without names are numbered from 1."""
    if text.lstrip().startswith(b"{"):
        return _from_json(text)
    if not (lines := _lines_of(decode(text))):
        raise InputError("the file holds no amounts")
    if (items := _items_in(lines)) is None:
        number, line = _first_misfit(lines)
        raise InputError(f"line {number} holds {line!r:.60}; expected an amount, as on the lines before it")
    names = [item.name for item in items]
    _warn_of_folders(names)
    is_named = bool(names[0]) and len(set(names)) == len(names)
    return _one_row(_amounts_of(items), names if is_named else range(1, len(names) + 1))


def _lines_of(text: str) -> list[tuple[int, str]]:
    """Without comments, and without a heading above bare numbers."""
    lines = [(k, line.strip()) for k, line in enumerate(text.split("\n"), 1) if line.strip()[:1] not in "#%"]
    has_heading = len(lines) > 2 and lines[0][1].isalpha() and _amount_in(lines[1][1])
    return lines[1:] if has_heading else lines


def _items_in(lines: list[tuple[int, str]]) -> list[_Item] | None:
    """None unless all lines are laid out in one way."""
    for cut in _bare, _name_first, _amount_first:
        items = []
        for number, line in lines:
            name, amount = cut(line)
            if not _amount_in(amount) or (cut is not _bare and _is_no_name(name)):
                break
            items.append(_Item(number, name, amount))
        else:
            return items
    return None


def _bare(line: str) -> tuple[str, str]:
    return "", line if re.fullmatch(r"[^ \t,;]++", line) else ""


def _name_first(line: str) -> tuple[str, str]:
    cut = max(line.rfind(mark) for mark in " \t;=")
    cut = line.find(",") if cut < 0 else cut
    return line[: max(cut, 0)].rstrip(_BETWEEN), line[cut + 1 :]


def _amount_first(line: str) -> tuple[str, str]:
    amount, name = (*line.split(maxsplit=1), "")[:2]
    return name, amount


def _is_no_name(name: str) -> bool:
    return all(marks_of(word) for word in name.split())


def _first_misfit(lines: list[tuple[int, str]]) -> tuple[int, str]:
    """The first line with which they no longer fit one layout."""
    low, high = 0, len(lines) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if _items_in(lines[: middle + 1]) is None else (middle + 1, high)
    return lines[low]


def _amount_in(text: str) -> tuple[str, float] | None:
    """The number's own text, and its unit."""
    if (seconds := seconds_in(text)) is not None:
        return repr(seconds), 1.0
    if marks_of(text):
        return text, 1.0
    found = _WITH_UNIT.fullmatch(text) if len(text) < 40 else None
    return (found[1], _UNITS[found[2]]) if found and found[2] in _UNITS and marks_of(found[1]) else None


def _amounts_of(items: list[_Item]) -> list[float]:
    texts, units = zip(*filter(None, (_amount_in(item.amount) for item in items)), strict=True)
    numbers = values_of(texts, [item.line for item in items], "the list", None, has_codes=False)
    return list(numbers * np.array(units))


def _warn_of_folders(names: list[str]) -> None:
    listed = set(names)
    parents = (str(PurePosixPath(name).parent) for name in names if "/" in name.rstrip("/"))
    if whole := next((each for each in parents if each in listed), "total" if names[-1] == "total" else None):
        warn(f"{whole!r:.60} holds other items of the list, but counts as an item too; list only the parts")


def _from_json(text: bytes) -> NamedMatrix:
    pairs = parse_json(text, as_pairs=True)
    for name, amount in pairs:
        if type(amount) not in (int, float) or not abs(amount) <= 1e308:
            raise InputError(f"{name!r:.60} has {amount!r:.40}; expected a finite number")
    name, count = max(Counter(name for name, _ in pairs).items(), key=lambda pair: pair[1], default=("", 0))
    if count > 1:
        raise InputError(f"it names {name!r:.60} {count} times")
    return _one_row([amount for _, amount in pairs], [name for name, _ in pairs])


def _one_row(amounts: list[float], names: list[str] | range) -> NamedMatrix:
    return NamedMatrix(sp.csr_array(np.array([amounts], np.float64)), ["amount"], names)
