"""Reading back what `-o` wrote, for `gpudisc verify`."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...backends.array_types import Array
from ...backends.arrays import first_true
from ...errors import InputError
from ..files.locations import FilePath
from ..files.names import canonical
from ..files.reading import Reading
from ..files.source import as_text, error_context, extension, load, parse_json
from ..matrices.npz import ARRAY, read_array
from ..tables.cells import Lines, is_number
from ..tables.joining import names_a_table, table_at
from ..tables.table import Table
from .assignments import JSON_VERSION, NAMES
from .sharded import ShardedResult, details_of_table, is_sharded_result
from .solutions import read_solution
from .vectors import numbers_in, numbers_of, whole_lines


class Stored(NamedTuple):
    """What a file says. Only JSON always knows its kind."""

    path: FilePath
    values: Array
    place: Callable[[int], str]  # of each value in the file
    kind: str | None = None
    names: list[str] | None = None
    details: Mapping[str, Any] = {}
    has_signs: bool = False  # rather than parts, if it is a split in two

    def in_order(self, count: int, names: Callable[[], Sequence[Any]], *, are_whole: bool = True) -> Array:
        """A number for each column. Files that name the columns may list them in any order."""
        with error_context(self.path):
            values = _whole(self.values, self.place) if are_whole else self.values
            if self.names is not None:
                return values[_sources(self.names, self.place, [name_key(name) for name in names()])]
            if len(values) != count:
                raise InputError(f"it has {len(values)} numbers, but there are {count} columns or edges")
            return values


def read_stored(
    path: FilePath, reading: Reading | None = None, *, part_names: list[Any] | None = None
) -> Stored:
    """`reading` is that of the job's input, which a table that was written back shares.

    Of a sharded result, it reads only the details.
    """
    with error_context(path):
        is_sharded = is_sharded_result(path)
    if is_sharded:
        details = ShardedResult(path).details
        return Stored(path, np.zeros(0, np.int64), "entry {}".format, details["kind"], details=details)
    with error_context(path):
        if names_a_table(path):
            details, shared = details_of_table(path), reading or Reading()
            shared = shared._replace(pairs=shared.pairs or details.get("pairs"))
            stored = _from_table(path, shared, part_names or details.get("part_names"))
            return stored._replace(kind=details.get("kind", stored.kind), details=details)
        data, suffix = load(path), extension(path)
        if suffix == ".npy" or data.startswith(ARRAY):
            values = read_array(data)
            if values.ndim != 1 or values.dtype.kind not in "biuf":
                raise InputError(f"expected a vector of numbers, not {values.dtype} of shape {values.shape}")
            return Stored(path, values, "entry {}".format, has_signs=True)
        if suffix == ".json":
            return _from_json(path, parse_json(as_text(data)))
        if part_names:
            texts, numbered = whole_lines(as_text(data))
            return Stored(path, numbers_of(texts, numbered, part_names=part_names), _on_lines(numbered))
        if solution := read_solution(as_text(data)):
            return Stored(path, solution.values, _on_lines(solution.lines), "round", solution.names)
        values, lines = numbers_in(as_text(data))
        return Stored(path, values, _on_lines(lines))


def _on_lines(lines: Lines) -> Callable[[int], str]:
    return lambda k: f"line {lines[k]}"


def _whole(values: Array, place: Callable[[int], str]) -> Array:
    if values.dtype.kind == "f" and (bad := ~(abs(values) <= 2**62) | (values != np.rint(values))).any():
        raise InputError(f"{place(first_true(bad))} holds {values[first_true(bad)]}; expected a whole number")
    return values.astype(np.int64)


def name_key(name: Any) -> str:
    """A spreadsheet may have dropped a name's outer spaces. The two ends of an edge make one key."""
    if isinstance(name, list):
        return "\0".join(map(name_key, name))
    return canonical(str(name).replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ").strip())


def _from_json(path: FilePath, content: Any) -> Stored:
    kind = str(content.get("format")).removeprefix("gpudisc-") if isinstance(content, dict) else ""
    if kind not in NAMES:
        raise InputError('expected an object with a "format" such as "gpudisc-balance", as -o writes')
    if content.get("version") != JSON_VERSION:
        raise InputError(f"it has format version {content.get('version')!r:.40}; upgrade gpudisc to read it")
    keys = "edge_names" if kind == "color" else "column_names", NAMES[kind][0]
    names, values = map(content.get, keys)
    if not (isinstance(names, list) and isinstance(values, list) and len(names) == len(values)):
        raise InputError('"{}" and "{}" must be lists of equal length'.format(*keys))
    for k, value in enumerate(values):
        if type(value) not in (int, float) or not abs(value) <= 2**62:
            raise InputError(f'entry {k} of "{keys[1]}" is {value!r:.40}; expected a whole number')
    return Stored(
        path, np.array(values), "entry {}".format, kind, list(map(name_key, names)), content, has_signs=True
    )


def part_field_of(table: Table) -> str | None:
    """The last that a split added."""
    return next((field for field in table.fields[::-1] if re.fullmatch(r"part(_\d+)?", field.lower())), None)


def _from_table(path: FilePath, of_input: Reading, part_names: list[Any] | None) -> Stored:
    reading = Reading(header=True, quotes=of_input.quotes, sheet=of_input.sheet)
    table = table_at(path, reading)
    fields = {field.lower(): field for field in table.fields}
    numbers = [own for field, own in fields.items() if re.fullmatch(r"part(_\d+)?|value|color", field)]
    first_part = "|".join([r"\d+", *map(re.escape, part_names or ())])
    if table.fields and re.fullmatch(rf"({first_part})(_\d+)?", table.fields[-1]):  # the input had no header
        table, fields = table_at(path, reading._replace(header=False)), {}
        numbers = table.fields[-1:]
    if not numbers:
        raise InputError("expected a field 'part', 'value' or 'color', as -o writes")
    if "value" not in fields and "" in (cells := table.cells(numbers[-1])):  # rows of totals or units
        table = table.only(np.flatnonzero([bool(cell) for cell in cells]))
    values, place = (
        numbers_of(table.cells(numbers[-1]), table.lines, part_names=part_names),
        _on_lines(table.lines),
    )
    if sorted(fields) == ["color", "u", "v"]:
        pairs = zip(table.cells(fields["u"]), table.cells(fields["v"]), strict=True)
        return Stored(path, values, place, "color", [name_key(list(pair)) for pair in pairs])
    if of_input.pairs is not None and len(table.fields) != 2:
        raise InputError(f"expected two fields, an item and its part, but there are {table.fields!r:.200}")
    if len(fields) == 2 and ("column" in fields or of_input.pairs is not None):
        name_field = next(field for field in table.fields if field != numbers[-1])
        names = list(map(name_key, table.cells(name_field)))
        return Stored(path, values, place, "round" if numbers[-1].lower() == "value" else None, names)
    return Stored(path, values, place, "split" if len(table.fields) > 1 else None)


def _sources(given: list[str], place: Callable[[int], str], names: list[str]) -> Array:
    """Where the file has each of the input's names. It may have put apostrophes before them."""

    def guarded(name: str) -> str:
        """As version 0.1.0 wrote it."""
        return "\0".join("'" * (end[:1] in "=+-@'" and not is_number(end)) + end for end in name.split("\0"))

    if given == names or given == list(map(guarded, names)):
        return np.arange(len(names))
    plain, marked = ({key(name): j for j, name in enumerate(names)} for key in (str, guarded))
    with suppress(InputError):
        return _matched(given, place, names, plain | marked)
    return _matched(given, place, names, marked | plain)


def _matched(
    given: list[str], place: Callable[[int], str], names: list[str], column: dict[str, int]
) -> Array:
    def shown(name: str) -> str:
        return repr(name.replace("\0", " "))[:40]

    source = np.full(len(names), -1)
    for k, name in enumerate(given):
        if name not in column:
            raise InputError(f"{place(k)} names {shown(name)}, which the input does not have")
        if source[column[name]] >= 0:
            raise InputError(f"{place(k)} names {shown(name)} a second time")
        source[column[name]] = k
    if (source < 0).any():
        raise InputError(f"{shown(names[first_true(source < 0)])} is missing")
    return source
