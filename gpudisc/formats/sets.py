"""Set systems: from Python collections, and from text with one set on each line."""

import csv
import io
import re
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems.canonical import NamedMatrix
from .hmetis import could_be_hmetis
from .integers import incidence, only_integers, parse_integers, strip_comments
from .source import decode, line_at, quoted

_SEPARATORS = bytes.maketrans(b",;", b"  ")


def from_sets(sets: Iterable[Iterable[Hashable]] | Mapping[Any, Iterable[Hashable]]) -> NamedMatrix:
    """Build a matrix of ones with a row for each set and a column for each distinct member.

    Parameters
    ----------
    sets : iterable of iterables, or a mapping from names to iterables
        Members may be any hashable values. One that is repeated within a set counts once.

    Returns
    -------
    NamedMatrix
        With ``matrix`` (SciPy CSR), ``row_names`` and ``column_names``. Columns are in sorted order, so
        that the answer does not depend on how Python happens to order a ``set``.

    Raises
    ------
    InputError
        If a set is a string or no collection, or a member is NaN or unhashable.

    Examples
    --------
    >>> import gpudisc
    >>> system = gpudisc.from_sets({"red": ["plum", "cherry"], "stoned": ["cherry", "apricot", "plum"]})
    >>> system.column_names
    ['apricot', 'cherry', 'plum']
    >>> system.matrix.toarray()
    array([[0., 1., 1.],
           [1., 1., 1.]])
    """
    if isinstance(sets, str | bytes) or not isinstance(sets, Iterable):
        raise InputError(f"sets must be a collection of collections, not {type(sets).__name__}")
    if isinstance(sets, set | frozenset):
        sets = sorted(sets, key=_order)
    seen: dict[Hashable, int] = {}
    row_names, count = [], []
    members: list[int] = []
    for name, items in sets.items() if isinstance(sets, Mapping) else enumerate(sets):
        if isinstance(items, str | bytes):
            raise InputError(f"set {name!r} is the string {items!r:.40}; give a list of its members")
        before = len(members)
        try:
            members.extend(seen.setdefault(item, len(seen)) for item in items)
        except TypeError as error:
            raise InputError(f"set {name!r} must be a collection of hashable members: {error}") from None
        row_names.append(name)
        count.append(len(members) - before)
    for item, index in seen.items():
        if isinstance(item, Real) and item != item:
            row = int(np.searchsorted(np.cumsum(count), members.index(index), side="right"))
            raise InputError(f"set {row_names[row]!r} holds NaN; drop missing values first")
    names = sorted(seen, key=_order)
    column = np.argsort([seen[name] for name in names])
    return NamedMatrix(incidence(np.array(count, np.int64), column[members], len(names)), row_names, names)


def _order(item: Any) -> tuple[Any, ...]:
    """A sort key for members of mixed types that is the same in every process."""
    if isinstance(item, Real):
        return 0, item
    if isinstance(item, str):
        return 1, item
    if isinstance(item, tuple):
        return 2, [_order(part) for part in item]
    if isinstance(item, frozenset):
        return 3, sorted(_order(part) for part in item)
    # A default repr holds an address; such objects stay in the order in which they came.
    return 4, type(item).__name__, re.sub(r" at 0x\w+", "", repr(item))


def read_sets(text: bytes, guessed: bool) -> NamedMatrix:
    """Rows are named by their line numbers. If the format was only `guessed`, refuse what may be another."""
    spaced = text.translate(_SEPARATORS)
    numbers = strip_comments(spaced)[0]
    if only_integers(numbers) and re.search(rb"\d", numbers):
        lines = parse_integers(spaced)
        if guessed and could_be_hmetis(lines):
            raise InputError("its first line fits as an hMETIS header; name the format, 'hmetis' or 'sets'")
        # Padded numbers such as 007, and those beyond int64, must stay text.
        if lines.values.max() < 10**18 and not re.search(rb"0(?<!\d0)\d", numbers):
            names, members = np.unique(lines.values, return_inverse=True)
            filled = lines.count > 0
            matrix = incidence(lines.count[filled], members, len(names))
            return NamedMatrix(matrix, lines.number[filled].tolist(), names.tolist())
        return from_sets(
            {k: line.split() for k, line in enumerate(numbers.decode().split("\n"), 1) if line.strip()}
        )
    if guessed:
        _refuse_lookalikes(numbers)
    return from_sets(_named_sets(decode(text)))


def _refuse_lookalikes(text: bytes) -> None:
    """Names are fine, but not a title above numbers, nor a table of decimals."""
    stray = re.search(rb"[^\d \t\n]", text)
    if not stray:
        return
    begin, end = text.rfind(b"\n", 0, stray.start()) + 1, text.index(b"\n", stray.start())
    rest = text[:begin] + text[end:]
    if (only_integers(rest) and rest.strip()) or (
        not text.translate(None, b"0123456789.+-eE \t\n") and b"." in text
    ):
        raise InputError(
            f"line {line_at(text, begin)} holds {quoted(text[begin:end])} among whole numbers or decimals; "
            "start a title with #, or name the format 'sets' to read all of it as names"
        )


def _named_sets(text: str) -> dict[int, list[str]]:
    text = re.sub(r"(?m)^[ \t]*[#%]+(?: .*)?$", "", text)  # "# note" is a comment, but "#tag" is a name
    bare = [line.strip() for line in re.sub(r'"[^"\n]*"', "x", text).split("\n")]
    uses = {mark: sum(mark in line for line in bare) for mark in "\t;,"}
    separator = max(uses, key=uses.__getitem__) if any(uses.values()) else " "
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    sets, line = {}, 1
    try:
        for cells in reader:
            if reader.line_num > line:
                raise InputError(f"line {line} opens a quotation that it does not close")
            if members := [name for cell in cells if (name := cell.strip())]:
                sets[line] = members
            line += 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be split into names: {error}") from None
    if not sets:
        raise InputError("the file holds no sets")
    return sets
