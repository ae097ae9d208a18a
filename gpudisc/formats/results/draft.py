"""Writing a sharded result, so that its manifest never stands beside anything but its own whole shards."""

import json
import os
import posixpath
import re
from collections.abc import Sequence
from typing import Any

from ...errors import InputError
from ..files.locations import FilePath, absolute, inside, is_file, is_folder, is_remote, make_folder, store_of
from ..files.source import error_context
from .destination import write_whole
from .sharded import FORMAT, MANIFEST, TABLE_MANIFEST, VERSION, read_manifest

_DRAFT = ".gpudisc-draft"
_BEGUN = "begun"  # a file that marks the draft, since a store has no empty folders
_SHARD_NAMES = re.compile(r"\d+\.(npy|parquet)")


class Draft:
    """A hidden folder in which the workers gather a result, until it is whole.

    A new folder is drafted beside its place, and renamed. One that exists may be mounted, and a store cannot
    rename any. Then the draft lies inside, and its files are moved out, the manifest last.
    """

    def __init__(self, folder: FilePath) -> None:
        self._folder = absolute(folder).rstrip("/")
        parent, name = posixpath.split(self._folder)
        self._beside, self._within = inside(parent, f".{name}.part"), inside(self._folder, _DRAFT)

    @property
    def _draft(self) -> str:
        return self._within if is_remote(self._folder) or is_folder(self._folder) else self._beside

    def begin(self) -> None:
        """Refuse a folder that cannot take the result. One process calls this, before any other writes."""
        with error_context(self._folder):
            self._earlier_files()
            for name in self._names_in(self._draft):
                self._remove(inside(self._draft, name))
            make_folder(self._draft)
            write_whole(inside(self._draft, _BEGUN), b"\n")

    def check_shared(self) -> None:
        """Refuse a folder in which this process does not see the draft. Every process calls this."""
        with error_context(self._folder):
            if not is_file(inside(self._draft, _BEGUN)):
                raise InputError("this is not one folder for all workers; they must share it")

    def write(self, name: str, content: bytes) -> None:
        """Add one shard's file."""
        with error_context(self._folder):
            write_whole(inside(self._draft, name), content)

    def finish(self, widths: Sequence[int], details: dict[str, Any]) -> None:
        """Put the result in its place. One process calls this, after all have written."""
        draft, manifest = self._draft, TABLE_MANIFEST if "pairs" in details else MANIFEST
        content = {"format": FORMAT, "version": VERSION, **details, "shard_columns": widths}
        self.write(manifest, json.dumps(content, indent=1).encode() + b"\n")
        with error_context(self._folder):
            if draft == self._beside:
                self._remove(inside(draft, _BEGUN))
                os.rename(draft, self._folder)
                return
            for name in self._earlier_files():
                self._remove(inside(self._folder, name))
            with store_of(self._folder) as store:
                for name in [*filter(_SHARD_NAMES.fullmatch, self._names_in(draft)), manifest]:
                    store.files.mv(f"{store.name}/{_DRAFT}/{name}", f"{store.name}/{name}")
            self._remove(draft)

    def _earlier_files(self) -> list[str]:
        """Return the files of an earlier result, the manifest first. Refuse a folder that holds any other."""
        if is_file(self._folder):
            raise InputError("this is a file; give a folder for the result")
        names = set(self._names_in(self._folder)) - {"lost+found"}  # which a mounted disk has
        manifests = sorted(names & {MANIFEST, TABLE_MANIFEST})
        is_ours = bool(manifests) or _DRAFT in names
        shards = sorted(filter(_SHARD_NAMES.fullmatch, names)) if is_ours else []
        if others := names - {*manifests, *shards, _DRAFT}:
            raise InputError(
                f"this folder holds {min(others)}, which would be lost; choose an empty or a new one"
            )
        for name in manifests:
            read_manifest(inside(self._folder, name))
        return manifests + shards

    @staticmethod
    def _names_in(folder: str) -> list[str]:
        if not is_folder(folder):
            return []
        with store_of(folder) as store:
            paths = [path.rstrip("/") for path in store.files.ls(store.name, detail=False)]
        return [posixpath.basename(path) for path in paths if path != store.name]

    @staticmethod
    def _remove(path: str) -> None:
        with store_of(path) as store:
            store.files.rm(store.name, recursive=True)
