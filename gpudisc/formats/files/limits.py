"""Refusing files that claim or expand to more than the machine can hold, before anything is allocated."""

import os
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path

from ...errors import InputError
from ...inputs.matrices import MOST_ROWS_OR_COLUMNS

# Even without entries, a job on the CPU takes about this many bytes for each row and each column.
ROW_BYTES = 150
COLUMN_BYTES = 40
# Past this size, an archive may expand only by this factor. Real data stays below 50.
FREE_BYTES = 2**27
MOST_EXPANSION = 200

# A limit that someone else has set on this process's memory, as Dask does for a worker.
MEMORY_LIMIT: ContextVar[int | None] = ContextVar("memory limit", default=None)


def memory() -> int:
    """Return the machine's memory, or the limit of the container or the worker if that is less."""
    sizes = [MEMORY_LIMIT.get() or 2**63]
    with suppress(AttributeError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in "memory.max", "memory/memory.limit_in_bytes":
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(sizes)


def check_claim(place: str, rows: int, columns: int) -> None:
    claim = f"{place} claims {rows:,} x {columns:,}"
    if max(rows, columns) > MOST_ROWS_OR_COLUMNS:
        raise InputError(f"{claim}, and the limit is {MOST_ROWS_OR_COLUMNS:,} each; correct the header")
    if (needed := ROW_BYTES * rows + COLUMN_BYTES * columns) > memory():
        raise InputError(
            f"{claim}, which needs {needed / 1e9:.3g} GB of the {memory() / 1e9:.3g} GB here; "
            "correct the header, or use a larger machine"
        )


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(FREE_BYTES, MOST_EXPANSION * packed):
        raise InputError(
            f"the archive expands more than {MOST_EXPANSION}-fold, to over {FREE_BYTES / 1e6:.0f} MB; "
            "if that is right, unpack it first"
        )
    if unpacked > memory() // 2:
        raise InputError(f"the archive expands to over half of the {memory() / 1e9:.3g} GB of memory here")
