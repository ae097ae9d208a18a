"""Signs in files: what `gpudisc balance -o` writes and `gpudisc verify` reads. The sign +1 is part 0."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..backends.interface import Array
from ..errors import InputError
from ..problems.canonical import first_true
from .integers import strip_comments
from .source import FilePath, as_text, blaming, decode, extension, load, quoted

JSON_FORMAT, JSON_VERSION = "gpudisc-balance", 1
# A spreadsheet would run a name that starts like this as a formula, so it gets a leading apostrophe.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "\t", "\r", "'")


def encode_signs(path: FilePath, signs: Array, names: Sequence[Any], summary: Mapping[str, Any]) -> bytes:
    """The content of a file with this name."""
    kind = extension(path)
    if kind == ".npy":
        np.save(binary := io.BytesIO(), signs)
        return binary.getvalue()
    if kind == ".json":
        header = {"format": JSON_FORMAT, "version": JSON_VERSION, **summary}
        content = {**header, "column_names": list(names), "signs": signs.tolist()}
        return (json.dumps(content, ensure_ascii=False) + "\n").encode()
    if kind == ".csv":
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(["column", "part"])
        writer.writerows(zip(map(_cell, names), (signs < 0).view(np.int8).tolist(), strict=True))
        return text.getvalue().encode()
    lines = np.full((len(signs), 2), ord("\n"), np.uint8)
    lines[:, 0] = ord("0") + (signs < 0)
    return lines.tobytes()


def read_signs(path: FilePath, names: Sequence[Any]) -> Array:
    """A sign for each of these columns. Files that name the columns may list them in any order."""
    with blaming(path):
        data, kind = load(path), extension(path)
        if kind == ".npy":
            signs = _from_npy(data)
        elif kind == ".json":
            signs = _from_json(decode(as_text(data)), names)
        elif kind == ".csv":
            signs = _from_csv(decode(as_text(data)), names)
        else:
            signs = _from_lines(as_text(data))
        if signs.shape != (len(names),):
            raise InputError(f"it assigns {signs.size} columns, but the matrix has {len(names)}")
        return signs


def _cell(name: object) -> str:
    return f"'{name}" if str(name).startswith(_NEEDS_APOSTROPHE) else str(name)


def _from_npy(data: bytes) -> Array:
    try:
        signs = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"this is not a plain .npy array ({error})") from None
    if signs.ndim != 1 or signs.dtype.kind not in "biuf":
        raise InputError(f"expected a vector of signs, not {signs.dtype} of shape {signs.shape}")
    return 1 - 2 * signs.astype(np.int8) if np.isin(signs, (0, 1)).all() and not signs.all() else signs


def _from_lines(text: bytes) -> Array:
    lines = strip_comments(text)[0].split(b"\n")
    values = {}
    for line in dict.fromkeys(lines):  # there are few distinct ones
        try:
            values[line] = float(line) if line.strip() else None
        except ValueError:
            values[line] = np.nan
    signed = -1 in values.values()
    for line, value in values.items():
        if value not in (None, 1, -1 if signed else 0):
            wanted = "a sign, 1 or -1" if signed else "a part, 0 or 1"
            raise InputError(f"line {lines.index(line) + 1} holds {quoted(line)}; expected {wanted}")
    numbers = np.array([value for value in map(values.get, lines) if value is not None], np.int8)
    return numbers if signed else 1 - 2 * numbers


def _from_json(text: str, names: Sequence[Any]) -> Array:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not JSON: {error}") from None
    if not isinstance(content, dict) or content.get("format") != JSON_FORMAT:
        raise InputError(f'expected an object with "format": "{JSON_FORMAT}", as `gpudisc balance -o` writes')
    if content.get("version") != JSON_VERSION:
        raise InputError(f"it has format version {content.get('version')!r}; upgrade gpudisc to read it")
    given, signs = content.get("column_names"), content.get("signs")
    if not (isinstance(given, list) and isinstance(signs, list) and len(given) == len(signs)):
        raise InputError('"column_names" and "signs" must be lists of equal length')
    entries = [
        (f"entry {k}", _cell(name), sign) for k, (name, sign) in enumerate(zip(given, signs, strict=True))
    ]
    return _by_name(entries, names)


def _from_csv(text: str, names: Sequence[Any]) -> Array:
    header = re.search(r'(?im)^[ ,;\t]*"?column"? *([,;\t]) *"?part"?[ ,;\t]*$', text)
    if not header:
        raise InputError("expected the header 'column,part', as `gpudisc balance -o` writes")
    above = text.count("\n", 0, header.start())
    reader = csv.reader(io.StringIO(text[header.start() :]), delimiter=header[1], skipinitialspace=True)
    entries = []
    try:
        margin = [bool(cell.strip()) for cell in next(reader)].index(True)
        for row in reader:
            if any(cells := [cell.strip() for cell in row[margin:]]):
                name, part = [*cells, ""][:2]
                sign = None if any(cells[2:]) else {"0": 1, "1": -1}.get(re.sub(r"[.,]0+$", "", part))
                entries.append((f"line {above + reader.line_num}", name, sign))
    except csv.Error as error:
        raise InputError(f"line {above + reader.line_num} is not CSV: {error}") from None
    return _by_name(entries, names)


def _by_name(entries: list[tuple[str, str, Any]], names: Sequence[Any]) -> Array:
    """Entries are (place, name, sign). A spreadsheet may have dropped a name's apostrophe."""
    column = {str(name): j for j, name in enumerate(names)} | {_cell(name): j for j, name in enumerate(names)}
    signs = np.zeros(len(names), np.int8)
    for place, name, sign in entries:
        if name not in column:
            raise InputError(f"{place} names the column {name!r:.40}, which the matrix does not have")
        if signs[column[name]]:
            raise InputError(f"{place} names the column {name!r:.40} a second time")
        if sign not in (1, -1):
            raise InputError(f"{place} does not put the column {name!r:.40} in one of the two parts")
        signs[column[name]] = sign
    if not signs.all():
        raise InputError(f"the column {names[first_true(signs == 0)]!r} is missing")
    return signs
