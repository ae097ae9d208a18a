"""A result that stays sharded: a folder with a file for each shard, and a manifest.

The shards of a matrix have 0.npy, 1.npy and so on, beside `result.json`. Those of an incidence table have
0.parquet and so on, with the items' ids. Their manifest is `_result.json`, which readers of Parquet skip.
"""

import io
import itertools
from typing import Any

import numpy as np

from ...backends.array_types import Array
from ...errors import InputError
from ..files.locations import (
    FilePath,
    inside,
    is_file,
    is_folder,
    read_bytes,
)
from ..files.source import error_context, load, parse_json

FORMAT, VERSION = "gpudisc-sharded", 1
MANIFEST = "result.json"
TABLE_MANIFEST = "_result.json"


def is_sharded_result(path: FilePath) -> bool:
    """Return whether the path is a folder with the result for a matrix's shards."""
    return is_folder(path) and is_file(inside(path, MANIFEST))


def details_of_table(path: FilePath) -> dict[str, Any]:
    """Return the manifest of the result for an incidence table's shards, or nothing for any other table."""
    has_manifest = is_folder(path) and is_file(inside(path, TABLE_MANIFEST))
    return read_manifest(inside(path, TABLE_MANIFEST)) if has_manifest else {}


def read_manifest(path: str) -> dict[str, Any]:
    """Return a manifest's entries, after checking its format and those that every manifest has."""
    with error_context(path):
        details = parse_json(load(path))
        if not isinstance(details, dict) or details.get("format") != FORMAT:
            raise InputError(f"this is not of the format {FORMAT}")
        if details.get("version") != VERSION:
            raise InputError(f"this has version {details.get('version')!r:.20}; a later gpudisc may read it")
        is_split = details.get("kind") == "split" and _are_counts(details.get("sizes"))
        if not _are_counts(details.get("shard_columns")) or not (
            is_split or details.get("kind") == "balance"
        ):
            raise InputError("its kind, sizes or shard_columns are missing or damaged")
    return details


class ShardedResult:
    """A slice gives the signs or the labels of those columns, and reads only their files."""

    def __init__(self, folder: FilePath) -> None:
        self.path = folder
        self.details = details = read_manifest(inside(folder, MANIFEST))
        self._firsts = [0, *itertools.accumulate(details["shard_columns"])]
        self.parts = len(details["sizes"]) if details["kind"] == "split" else None

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def __getitem__(self, columns: slice) -> Array:
        pieces = [np.zeros(0, np.int8 if self.parts is None else np.int64)]
        for k, (first, last) in enumerate(itertools.pairwise(self._firsts)):
            if first < columns.stop and columns.start < last:
                pieces.append(
                    self._shard(k, last - first)[max(columns.start - first, 0) : columns.stop - first]
                )
        return np.concatenate(pieces, dtype=pieces[0].dtype, casting="unsafe")

    def _shard(self, k: int, width: int) -> Array:
        path = inside(self.path, f"{k}.npy")
        with error_context(path):
            try:
                values = np.lib.format.read_array(io.BytesIO(read_bytes(path)), allow_pickle=False)
            except (ValueError, EOFError) as error:
                raise InputError(f"this is damaged, or no .npy file ({error!s:.80})") from None
            if values.shape != (width,) or values.dtype.kind not in "iu":
                raise InputError(
                    f"expected {width:,} whole numbers, not {values.dtype} of shape {values.shape}"
                )
            is_wrong = abs(values) != 1 if self.parts is None else (values < 0) | (values >= self.parts)
            if is_wrong.any():
                wanted = "1 or -1" if self.parts is None else f"a part from 0 to {self.parts - 1}"
                raise InputError(
                    f"number {is_wrong.argmax() + 1} is {values[is_wrong.argmax()]}; expected {wanted}"
                )
        return values


def _are_counts(given: Any) -> bool:
    return isinstance(given, list) and bool(given) and all(type(each) is int and each >= 0 for each in given)
