"""Writing a result so that the file is either whole or as it was."""

import bz2
import errno
import gzip
import lzma
import os
import posixpath
import secrets
import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ...errors import InputError
from ..files.extras import arrow
from ..files.folders import HIDDEN
from ..files.locations import FilePath, absolute, is_file, is_folder, is_remote, local_path, store_of
from ..files.source import error_context, extension
from ..tables.workbook import WORKBOOK_SUFFIXES, excel

DRAFTS = ".gpudisc-*.part"
# Formats that are not written. A file with such a name would not be what it claims.
_FOREIGN = {
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers", ".docx", ".pdf", ".png", ".jpg", ".svg"),
    *(".html", ".xml", ".yaml", ".yml", ".toml", ".feather", ".arrow", ".orc", ".avro"),
    *(".pq", ".h5", ".hdf5", ".nc", ".mat", ".npz", ".mtx", ".pt", ".pkl", ".pickle", ".rds", ".rdata"),
    *(".sav", ".dta", ".db", ".sqlite", ".duckdb", ".zip", ".tar", ".7z", ".zst", ".lz4"),
}


def check_format(path: FilePath, *, made_from: FilePath | None = None) -> None:
    """Refuse an output whose name asks for a format that cannot be written."""
    with error_context(path):
        if extension(path) in WORKBOOK_SUFFIXES and extension(made_from or "") in WORKBOOK_SUFFIXES:
            excel()
            return
        if extension(path) in _FOREIGN:
            raise InputError(
                f"{extension(path)} is not written; choose .csv, .tsv, .parquet, .json, .jsonl, .npy or .txt"
            )
        if extension(path) == ".parquet":
            arrow()


def check_destination(path: FilePath, sources: Iterable[FilePath]) -> None:
    """Refuse, before a long job, a place that the result could not or must not go to."""
    if path == "-":
        return
    with error_context(path):
        if is_folder(path):
            raise InputError("this is a folder; give a file name for the output")
        check_apart(path, sources)
    try:
        if is_remote(path):
            _try_store(path)
        else:
            _try_disk(local_path(path))
    except OSError as error:
        kind = OSError if error.errno == errno.ENOSPC else InputError  # a full disk is no fault of the caller
        raise kind(f"{path}: {error.strerror or error}") from error


def check_apart(path: FilePath, sources: Iterable[FilePath]) -> None:
    """Refuse an output that would replace an input, or would be read as input by the next run."""
    place = identity_of(path)
    for source in sources:
        if _are_one_file(path, source):
            raise InputError("this is an input file; choose another name for the output")
        steps = place.removeprefix(identity_of(source) + "/")
        if steps != place and not any(step.startswith(HIDDEN) for step in steps.split("/")):
            raise InputError(f"this is inside the input {source}; choose a place beside that")


def _are_one_file(path: FilePath, other: FilePath) -> bool:
    if is_remote(path) or is_remote(other):
        return identity_of(path) == identity_of(other)
    with suppress(OSError):
        return (is_file(path) or is_folder(path)) and local_path(path).samefile(local_path(other))
    return False


def identity_of(path: FilePath) -> str:
    """Return one name for all paths and URLs that lead to the same place."""
    return absolute(path).rstrip("/") if is_remote(path) else os.path.realpath(local_path(path))


def _try_store(url: FilePath) -> None:
    with store_of(url) as store:
        draft = posixpath.join(posixpath.dirname(store.name), _draft_name())
        store.files.pipe_file(draft, b"\n")
        with suppress(OSError):  # a job may be allowed to write, but not to delete
            store.files.rm_file(draft)


def _try_disk(target: Path) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("this file is read-only")
    if target.exists() and not target.is_file():
        return
    draft = target.resolve().with_name(_draft_name())
    try:
        _write_new(draft, b"\n")  # a full disk still takes an empty file
    except OSError as error:
        if not _can_only_overwrite(target, error):
            raise
    finally:
        _discard(draft)


def write_whole(path: FilePath, content: bytes) -> None:
    """Write the file, compressed if its name ends in .gz, .bz2 or .xz. "-" is standard output."""
    match Path(path).suffix.lower():
        case ".gz":
            content = gzip.compress(content, compresslevel=6, mtime=0)
        case ".bz2":
            content = bz2.compress(content)
        case ".xz":
            content = lzma.compress(content)
    try:
        if path == "-":
            _write_to_standard_output(content)
        elif is_remote(path):
            with store_of(path) as store:  # an object store shows a file only once it is whole
                store.files.pipe_file(store.name, content)
        else:
            _write_to_disk(local_path(path), content)
    except OSError as error:
        name = "standard output" if path == "-" else os.fspath(path)
        kind = BrokenPipeError if isinstance(error, BrokenPipeError) else OSError
        raise kind(f"{name}: {error.strerror or error}") from error


def _write_to_standard_output(content: bytes) -> None:
    """Write all of the content. Under PYTHONUNBUFFERED, one call may take only some of it."""
    sys.stdout.flush()
    left = memoryview(content)
    while left:
        left = left[sys.stdout.buffer.write(left) :]
    sys.stdout.buffer.flush()


def _write_to_disk(target: Path, content: bytes) -> None:
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        target.write_bytes(content)
        return
    target = target.resolve()
    draft = target.with_name(_draft_name())
    try:
        _write_new(draft, content)
        if target.exists():
            with suppress(OSError):  # a mounted bucket has no modes
                shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if not _can_only_overwrite(target, error):
            raise
        _overwrite(target, content)
    finally:
        _discard(draft)


def _can_only_overwrite(target: Path, error: OSError) -> bool:
    """Return whether a draft failed because the file is mounted, or lies in a folder that is not ours."""
    return (
        error.errno in (errno.EBUSY, errno.EXDEV, errno.EACCES, errno.EPERM, errno.EROFS) and target.is_file()
    )


def _overwrite(target: Path, content: bytes) -> None:
    """Write into the file itself. It grows first, so that a full disk leaves its old content as it was."""
    size_before = target.stat().st_size
    try:
        with target.open("ab") as file:
            file.write(content[size_before:])
    except OSError:
        os.truncate(target, size_before)
        raise
    with target.open("r+b") as file:
        file.write(content)
        file.truncate()
        os.fsync(file.fileno())


def _write_new(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _discard(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()


def _draft_name() -> str:
    return DRAFTS.replace("*", secrets.token_hex(8))
