"""A result that stays sharded: a folder with `result.json`, and with 0.npy, 1.npy, ... for the shards."""

import io
import itertools
import json
import re
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ...backends.array_types import Array
from ...errors import InputError
from ..files.source import FilePath, error_context, load, parse_json
from .destination import write_whole

FORMAT, VERSION = "gpudisc-sharded", 1
MANIFEST = "result.json"
_OWN_NAMES = re.compile(r"\d+\.npy|result\.json")


def is_sharded_result(path: FilePath) -> bool:
    return Path(path, MANIFEST).is_file()


def check_replaceable(folder: Path) -> None:
    """Refuse, before a long job, a folder that holds anything but an earlier result, or cannot be made."""
    with error_context(folder):
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
        elif names := sorted(each.name for each in folder.iterdir()):
            if others := [name for name in names if MANIFEST not in names or not _OWN_NAMES.fullmatch(name)]:
                raise InputError(
                    f"this folder holds {others[0]}, which would be lost; choose an empty or a new one"
                )
            ShardedResult(folder)


class Draft:
    """A hidden folder beside the result's, which takes its place once it is whole."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._draft, self._replaced = (
            self._folder.with_name(f".{self._folder.name}.{end}") for end in ("part", "old")
        )

    def begin(self) -> None:
        """By one process, before any writes."""
        check_replaceable(self._folder)
        shutil.rmtree(self._draft, ignore_errors=True)
        with error_context(self._folder):
            self._draft.mkdir()

    def check_shared(self) -> None:
        """By every process, after the beginning."""
        if not self._draft.is_dir():
            raise InputError(f"{self._folder.parent} is not one folder for all workers; they must share it")

    def write(self, shard: int, values: Array) -> None:
        content = io.BytesIO()
        np.save(content, values)
        with error_context(self._folder):
            write_whole(self._draft / f"{shard}.npy", content.getvalue())

    def finish(self, widths: list[int], details: dict[str, Any]) -> None:
        """By one process, after all writes."""
        manifest = {"format": FORMAT, "version": VERSION, **details, "shard_columns": widths}
        with error_context(self._folder):
            write_whole(self._draft / MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")
            check_replaceable(self._folder)
            shutil.rmtree(self._replaced, ignore_errors=True)
            if self._folder.exists():
                self._folder.rename(self._replaced)
            self._draft.rename(self._folder)
            shutil.rmtree(self._replaced, ignore_errors=True)


class ShardedResult:
    """A slice gives the signs or the labels of those columns, and reads only their files."""

    def __init__(self, folder: Path) -> None:
        self.path = folder
        with error_context(folder / MANIFEST):
            self.details = details = parse_json(load(folder / MANIFEST))
            if not isinstance(details, dict) or details.get("format") != FORMAT:
                raise InputError(f"this is not of the format {FORMAT}")
            if details.get("version") != VERSION:
                raise InputError(
                    f"this has version {details.get('version')!r:.20}; a later gpudisc may read it"
                )
            widths, sizes = details.get("shard_columns"), details.get("sizes")
            is_split = details.get("kind") == "split" and _are_counts(sizes)
            if not _are_counts(widths) or not (is_split or details.get("kind") == "balance"):
                raise InputError("its kind, sizes or shard_columns are missing or damaged")
        self._firsts = [0, *itertools.accumulate(details["shard_columns"])]
        self.parts = len(details["sizes"]) if is_split else None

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
        path = self.path / f"{k}.npy"
        with error_context(path):
            try:
                with path.open("rb") as file:
                    values = np.lib.format.read_array(file, allow_pickle=False)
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
