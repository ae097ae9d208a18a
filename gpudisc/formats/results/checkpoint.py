"""The file `checkpoint.npz`: a JSON document in the member `state`, beside the arrays that it refers to."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.resumable import State
from ...errors import InputError
from ..files.source import error_context
from .destination import check_destination, write_whole

FORMAT, VERSION = "gpudisc-checkpoint", 1
NAME = "checkpoint.npz"


def check_folder(folder: Path) -> None:
    """Make it if need be, and refuse it if no checkpoint could be written there."""
    with error_context(folder):
        folder.mkdir(parents=True, exist_ok=True)
    check_destination(folder / NAME, [])


def write_checkpoint(folder: Path, identity: dict[str, str], state: State) -> None:
    """`identity` names all that a job must share with this one to go on from it."""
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
    with error_context(folder / NAME):
        write_whole(folder / NAME, content.getvalue())


def read_checkpoint(folder: Path, identity: dict[str, str]) -> State | None:
    """None if there is none yet."""
    path, advice = folder / NAME, "delete it to start afresh, or choose another folder"
    if not path.exists():
        return None
    with error_context(path):
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as members:

                def with_arrays(value: dict[str, Any]) -> Any:
                    return members[value["array"]] if value.keys() == {"array"} else value

                document = json.loads(members["state"].tobytes(), object_hook=with_arrays)
            if (document["format"], document["version"]) != (FORMAT, VERSION):
                raise InputError(f"this is not version {VERSION} of the format {FORMAT}; {advice}")
            differing = [name for name, own in identity.items() if document["identity"].get(name) != own]
            state: State = document["state"]
        except InputError:
            raise
        except (zipfile.BadZipFile, ValueError, LookupError, TypeError, EOFError, AttributeError) as error:
            raise InputError(f"this is damaged, or no checkpoint ({error!s:.80}); {advice}") from None
        if differing:
            raise InputError(f"this is of a job that differs in its {' and '.join(differing)}; {advice}")
    return state
