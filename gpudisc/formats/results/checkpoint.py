"""The file `checkpoint.npz`: a JSON document in the member `state`, beside the arrays that it refers to."""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...engine.resumable import State
from ...errors import InputError
from ..files.locations import FilePath, inside, is_file, make_folder, read_bytes
from ..files.source import error_context
from .destination import check_destination, write_whole

FORMAT, VERSION = "gpudisc-checkpoint", 1
NAME = "checkpoint.npz"
# Only the identity of a cluster's job has this entry. Its state is that of the search, in the shards' order.
CLUSTER_MARK = "gpudisc version"


class SavedState(NamedTuple):
    """What a checkpoint holds."""

    state: State
    is_of_same_run: bool  # nothing in its identity differs


def check_folder(folder: FilePath) -> None:
    """Make the folder if need be, and refuse it if no checkpoint could be written there."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"checkpoint must be the path or URL of a folder, not {folder!r:.60}")
    with error_context(folder):
        make_folder(folder)
    check_destination(inside(folder, NAME), [])


def digest(*items: Any) -> str:
    """Return a hash of some texts and arrays, for an identity."""
    hashed = hashlib.sha256()
    for item in items:
        hashed.update(item.encode() if isinstance(item, str) else np.ascontiguousarray(item).data)
    return hashed.hexdigest()


def write_checkpoint(folder: FilePath, identity: Mapping[str, str], state: State) -> None:
    """Save the state. Its `identity` names all that a job must share with this one to go on from it."""
    arrays: dict[str, Any] = {}

    def set_aside(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name = next((name for name, each in arrays.items() if each is value), str(len(arrays)))
        arrays[name] = value
        return {"array": name}

    document = {"format": FORMAT, "version": VERSION, "identity": identity, "state": state}
    text, content = json.dumps(document, default=set_aside), io.BytesIO()
    np.savez(content, state=np.frombuffer(text.encode(), np.uint8), **arrays)
    with error_context(inside(folder, NAME)):
        write_whole(inside(folder, NAME), content.getvalue())


def read_checkpoint(
    folder: FilePath, identity: Mapping[str, str], *, may_differ: Container[str] = ()
) -> SavedState | None:
    """Return the saved state, or None if there is none yet. Refuse that of another job."""
    path, advice = inside(folder, NAME), "delete it to start afresh, or choose another folder"
    with error_context(path):
        if not is_file(path):
            return None
        content = io.BytesIO(read_bytes(path))
        try:
            with np.load(content, allow_pickle=False) as members:

                def with_arrays(value: dict[str, Any]) -> Any:
                    return members[value["array"]] if value.keys() == {"array"} else value

                document = json.loads(members["state"].tobytes(), object_hook=with_arrays)
            if (document["format"], document["version"]) != (FORMAT, VERSION):
                raise InputError(f"this is not version {VERSION} of the format {FORMAT}; {advice}")
            saved = document["identity"]  # which lacks the rules that its job did not have, or its version
            differing = [
                name for name in {**identity, **saved} if saved.get(name, "") != identity.get(name, "")
            ]
            is_of_cluster = CLUSTER_MARK in document["identity"]
            state: State = document["state"]
        except InputError:
            raise
        except (zipfile.BadZipFile, ValueError, LookupError, TypeError, EOFError, AttributeError) as error:
            raise InputError(f"this is damaged, or no checkpoint ({error!s:.80}); {advice}") from None
        if (CLUSTER_MARK in identity) != is_of_cluster:
            raise InputError(
                f"this is of a job {'on a cluster' if is_of_cluster else 'in one process'}; {advice}"
            )
        if decisive := [name for name in differing if name not in may_differ]:
            raise InputError(f"this is of a job that differs in its {' and '.join(decisive)}; {advice}")
    return SavedState(state, is_of_same_run=not differing)
