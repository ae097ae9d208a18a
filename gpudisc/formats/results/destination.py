"""Writing a result so that the file is either whole or as it was."""

import bz2
import gzip
import lzma
import os
import secrets
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from ...errors import InputError
from ..files.source import FilePath, error_context, extension
from ..tables.parquet import arrow
from ..tables.workbook import WORKBOOK_SUFFIXES, excel

DRAFTS = ".gpudisc-*.part"
# Formats that are not written. A file with such a name would not be what it claims.
_FOREIGN = {
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers", ".docx", ".pdf", ".png", ".jpg", ".svg"),
    *(".html", ".xml", ".yaml", ".yml", ".toml", ".jsonl", ".ndjson", ".feather", ".arrow", ".orc", ".avro"),
    *(".pq", ".h5", ".hdf5", ".nc", ".mat", ".npz", ".mtx", ".pt", ".pkl", ".pickle", ".rds", ".rdata"),
    *(".sav", ".dta", ".db", ".sqlite", ".duckdb", ".zip", ".tar", ".7z", ".zst", ".lz4"),
}


def check_format(path: FilePath, *, made_from: FilePath | None = None) -> None:
    with error_context(path):
        if extension(path) in WORKBOOK_SUFFIXES and extension(made_from or "") in WORKBOOK_SUFFIXES:
            excel()
            return
        if extension(path) in _FOREIGN:
            raise InputError(
                f"{extension(path)} is not written; choose .csv, .tsv, .parquet, .json, .npy or .txt"
            )
        if extension(path) == ".parquet":
            arrow()


def check_destination(path: FilePath, sources: Iterable[FilePath]) -> None:
    """Refuse, before a long job, a place that the result could not or must not go to."""
    if path == "-":
        return
    with error_context(path):
        target = Path(path)
        if target.is_dir():
            raise InputError("this is a folder; give a file name for the output")
        if target.is_file() and any(Path(source).exists() and target.samefile(source) for source in sources):
            raise InputError("this is an input file; choose another name for the output")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError("this file is read-only")
        if target.is_file() or not target.exists():
            draft = _draft(target.resolve())
            draft.touch(exist_ok=False)
            draft.unlink()


def write_whole(path: FilePath, content: bytes) -> None:
    """Compressed if the name ends in .gz, .bz2 or .xz. "-" is standard output."""
    if path == "-":
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
        return
    target = Path(path)
    match target.suffix.lower():
        case ".gz":
            content = gzip.compress(content, compresslevel=6, mtime=0)
        case ".bz2":
            content = bz2.compress(content)
        case ".xz":
            content = lzma.compress(content)
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        target.write_bytes(content)
        return
    target = target.resolve()
    draft = _draft(target)
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _draft(target: Path) -> Path:
    return target.with_name(DRAFTS.replace("*", secrets.token_hex(8)))
