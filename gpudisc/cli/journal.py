"""A batch's folder: its results, and results.jsonl, which says what is done.

A result is whole before its line is added, and a torn last line is ignored, so a kill loses at most
the jobs that were running.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError, collected_warnings
from ..formats.files.folders import files_at
from ..formats.files.locations import is_remote, store_of
from ..formats.files.source import error_context
from ..formats.results.destination import DRAFTS, write_whole

FORMAT = "gpudisc-batch"
VERSION = 1


def result_name(path: str, suffix: str) -> str:
    """The same in every run, and different for inputs in different folders."""
    name = os.fsencode(Path(path).name)[:150].decode(errors="ignore")
    return f"{name}.{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}{suffix}"


def fingerprint(options: dict[str, Any], paths: Iterable[Any]) -> str:
    """Return a hash of all that a result depends on."""
    contents = [_versions(path) for path in paths if isinstance(path, str)]
    return hashlib.sha256(json.dumps([__version__, options, contents], sort_keys=True).encode()).hexdigest()


def _versions(path: str) -> list[tuple[str, str | None]] | None:
    """Return each file of an input with a text that changes when it does. A store has such a tag ready."""

    def version(file: str) -> str | None:
        if not is_remote(file):
            return _digest(Path(file))
        with store_of(file) as store:
            return str(store.files.ukey(store.name))

    with suppress(InputError, OSError), collected_warnings():  # the job itself will complain
        return [(file.path, version(file.path)) for file in files_at(path)]
    return None


def _digest(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


class Journal:
    def __init__(self, folder: str) -> None:
        self._folder, self._path = Path(folder), Path(folder, "results.jsonl")
        self._lines: dict[str, dict[str, Any]] = {}
        with error_context(folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            self._lock = (self._folder / ".lock").open("w")
            try:
                self._open()
            except BaseException:
                self._lock.close()
                raise

    def _open(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    "another batch is writing to this folder; wait for it, or choose another"
                ) from None
        for draft in self._folder.glob(DRAFTS):
            draft.unlink()
        for number, text in enumerate(
            self._path.read_bytes().splitlines(True) if self._path.exists() else [], 1
        ):
            line = None
            with suppress(ValueError):
                line = json.loads(text)
            if isinstance(line, dict) and (line.get("format"), line.get("version")) == (FORMAT, VERSION):
                self._lines[line["input"]] = line
            elif text.endswith(b"\n") and text.strip():
                raise InputError(
                    f"line {number} of results.jsonl is not from this version of gpudisc; move the file away"
                )
        self._rewrite()

    def finished(self, head: dict[str, str]) -> dict[str, Any] | None:
        """The input's line, if its result is up to date and untouched."""
        line = self._lines.get(head["input"], {})
        is_current = line.get("status") == "done" and head.items() <= line.items()
        return line if is_current and line["sha256"] == _digest(self._folder / head["output"]) else None

    def record(self, head: dict[str, str], content: bytes | None, details: dict[str, Any]) -> dict[str, Any]:
        line = {"format": FORMAT, "version": VERSION, **head, "status": "failed", **details}
        output = self._folder / head["output"]
        if content is None:
            line["output"] = None
        else:
            write_whole(output, content)
            line |= {"status": "done", "sha256": _digest(output)}
        with self._path.open("a") as file:
            file.write(json.dumps(line) + "\n")
            file.flush()
            os.fsync(file.fileno())
        self._lines[head["input"]] = line
        return line

    def close(self) -> None:
        with self._lock:
            self._rewrite()

    def _rewrite(self) -> None:
        """One line for each input."""
        write_whole(
            self._path, "".join(json.dumps(self._lines[k]) + "\n" for k in sorted(self._lines)).encode()
        )
