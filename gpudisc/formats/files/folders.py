"""The files that a folder or a glob stands for.

Spark and Hive write one table as many files. They may *partition* it: a folder named `day=2026-01-31` holds
the records with that value in the field `day`, which the files themselves then lack.
"""

import glob
import os
import posixpath
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...errors import InputError, warn
from .extras import arrow
from .locations import FilePath, inside, is_file, is_folder, is_remote, local_path, store_of
from .source import error_context

_WILDCARD = re.compile(r"[*?\[]")
# Names that begin so are markers, checksums and drafts, such as _SUCCESS.
HIDDEN = "_", "."
# These formats keep deleted and replaced files beside the present ones. Only their log tells which is which.
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}


class DataFile(NamedTuple):
    """One file of a table, and the values that the folders above it give to all its records."""

    path: str
    partition: Mapping[str, str | None] = {}


def is_collection(path: FilePath) -> bool:
    """Return whether the path is a folder or a glob. A file with a wildcard in its own name is neither."""
    return path != "-" and (
        is_folder(path) or (bool(_WILDCARD.search(os.fspath(path))) and not is_file(path))
    )


def files_at(*paths: FilePath) -> list[DataFile]:
    """Return the files that these files, folders and globs stand for. Each one's are sorted by name."""
    found: dict[str, DataFile] = {}
    for path in paths:
        with error_context(path):
            files = _files_in(path) if is_collection(path) else [DataFile(os.fspath(path))]
        found |= {file.path: file for file in files}
    return list(found.values())


def _files_in(collection: FilePath) -> list[DataFile]:
    text = os.fspath(collection if is_remote(collection) else local_path(collection))
    wildcard = None if is_folder(text) else _WILDCARD.search(text)
    if wildcard is None:
        top, names = text, _names_in(text)
    else:
        cut = text.rfind("/", 0, wildcard.start()) + 1
        top = text[:cut] or "."
        names = _names_matching(top, pattern=text[cut:])
    if not names:
        raise InputError("no file matches this pattern" if wildcard else "this folder holds no data files")
    return [DataFile(inside(top, name), _partition_of(name)) for name in sorted(set(names))]


def _names_in(folder: str) -> list[str]:
    """Return the names of the data files at any depth in the folder, relative to it."""
    for log, format_name in _LOGS.items():
        if is_folder(inside(folder, log)):
            raise InputError(
                f"this is a table of {format_name}, whose files include deleted records; export it as Parquet"
            )
    if is_folder(inside(folder, "_temporary")):
        warn(f"{folder} holds _temporary, so the job that writes it may not have finished")
    if not is_remote(folder):
        return _listed(os.path.abspath(folder), filesystem=None)
    with store_of(folder) as store:
        return _listed(store.name, filesystem=store.files)


def _listed(folder: str, *, filesystem: Any) -> list[str]:
    no_fields = arrow("a folder").schema([])  # so that no file is opened
    from pyarrow import dataset

    files = dataset.dataset(folder, no_fields, filesystem=filesystem, ignore_prefixes=list(HIDDEN)).files
    # Hadoop marks a folder in S3 by an empty file with this ending.
    return [_relative(name, folder) for name in files if not name.endswith("_$folder$")]


def _names_matching(top: str, *, pattern: str) -> list[str]:
    """Return the names of the data files that match the pattern, or lie in a folder that does."""
    if is_remote(top):
        with store_of(top) as store:
            matches = store.files.glob(posixpath.join(store.name, pattern), detail=True)
        is_a_folder = {
            _relative(name, store.name): each["type"] == "directory" for name, each in matches.items()
        }
    else:
        matches = glob.glob(pattern, root_dir=top, recursive=True)
        is_a_folder = {posixpath.normpath(name): is_folder(inside(top, name)) for name in matches}
    names = []
    for name, has_files in is_a_folder.items():
        if not any(step.startswith(HIDDEN) for step in name.split("/")):
            names += [f"{name}/{each}" for each in _names_in(inside(top, name))] if has_files else [name]
    return names


def _relative(name: str, folder: str) -> str:
    return name.lstrip("/").removeprefix(folder.strip("/")).lstrip("/")


def _partition_of(name: str) -> dict[str, str | None]:
    """Return the values that the folders in a file's relative name give: text, or None if missing."""
    keys: Sequence[str] = list(dict.fromkeys(re.findall(r"(?:^|(?<=/))([^/=]+)=[^/]*/", name)))
    if not keys:
        return {}
    pa = arrow("a partitioned folder")
    from pyarrow import dataset

    partitioning = dataset.HivePartitioning(pa.schema([(key, pa.string()) for key in keys]))
    try:
        values = dataset.get_partition_keys(partitioning.parse(f"/{name}"))
    except pa.ArrowException as error:
        raise InputError(f"the folders in {name!r} are no partitions ({error!s:.200})") from None
    return {key: values.get(key) for key in keys}
