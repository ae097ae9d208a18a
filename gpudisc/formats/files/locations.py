"""Where a file lies: on this machine, or behind a URL, in any store that fsspec can reach."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeAlias
from urllib.parse import unquote

from ...errors import GpudiscError, InputError

FilePath: TypeAlias = str | os.PathLike[str]

_URL = re.compile(r"(?!file://)(\w+::)*[a-z][a-z0-9+]+://")


class Store(NamedTuple):
    """A file system of fsspec, and the name that a URL has in it."""

    files: Any
    name: str


def is_remote(path: FilePath) -> bool:
    """Return whether the path is a URL of anything but this machine's own files."""
    return isinstance(path, str) and bool(_URL.match(path))


def local_path(path: FilePath) -> Path:
    """Return a path that is not remote, which may be a `file://` URL, as a plain one."""
    is_url = isinstance(path, str) and path.startswith("file://")
    return Path(unquote(os.fspath(path).removeprefix("file://")) if is_url else path)


def absolute(path: FilePath) -> str:
    """Return a name that leads to the same place from any working folder."""
    return os.fspath(path) if is_remote(path) else os.path.abspath(local_path(path))


def inside(folder: FilePath, name: str) -> str:
    """Return the path or URL of a file in this folder."""
    return f"{os.fspath(folder).rstrip('/')}/{name}" if is_remote(folder) else str(local_path(folder) / name)


@contextmanager
def store_of(path: FilePath) -> Iterator[Store]:
    """Give the store that holds the path. Stores have errors of their own, which become an `OSError`."""
    try:
        from fsspec.core import url_to_fs
    except ImportError:
        raise InputError("a URL needs fsspec; install gpudisc with its extra cloud") from None
    try:
        store = Store(*url_to_fs(absolute(path)))
        store.files.invalidate_cache()  # another process may have written there
        yield store
    except (GpudiscError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT)) from error
    except Exception as error:
        raise OSError(f"{error!s:.300} ({type(error).__name__})") from error


@contextmanager
def opened(path: FilePath) -> Iterator[BinaryIO]:
    """Give the file, open for reading. A store sends only the ranges that are read."""
    if is_remote(path):
        with store_of(path) as store, store.files.open(store.name, "rb", cache_type="none") as file:
            yield file
    else:
        with local_path(path).open("rb") as file:
            yield file


def read_bytes(path: FilePath) -> bytes:
    """Return all of the file's content."""
    if not is_remote(path):
        return local_path(path).read_bytes()
    with store_of(path) as store:
        return bytes(store.files.cat_file(store.name))


def is_file(path: FilePath) -> bool:
    """Return whether there is an ordinary file at the path."""
    if not is_remote(path):
        return os.path.isfile(local_path(path))
    with store_of(path) as store:
        return bool(store.files.isfile(store.name))


def is_folder(path: FilePath) -> bool:
    """Return whether there is a folder at the path. In an object store, that is a prefix of some names."""
    if not is_remote(path):
        return os.path.isdir(local_path(path))
    with store_of(path) as store:
        return not store.files.isfile(store.name) and bool(store.files.isdir(store.name))


def make_folder(path: FilePath) -> None:
    """Make the folder if it is missing. A store needs none, and would make a bucket instead."""
    if not is_remote(path):
        local_path(path).mkdir(parents=True, exist_ok=True)
