"""`--dry-run`: what a job needs, found by reading its input but solving nothing."""

import sys
import time
from argparse import Namespace
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

from ..errors import warn
from ..formats.files.limits import memory
from ..running import Footprint, backend_for
from .outcome import options_of

# Python with NumPy, SciPy and PyArrow takes about this many bytes.
PROCESS_BYTES = 200_000_000
# The input stays in memory, with this many bytes for each entry, and for each row's and column's name.
ENTRY_BYTES = 12
NAME_BYTES = 40
# A footprint is the most that a GPU takes. A CPU needs all its bytes for rows and for tables of parts.
# Of those for entries and for columns, measured jobs took about this share, or less.
CPU_SHARE = 0.5


class Needs(NamedTuple):
    """The size of a job's input, and the memory that such a job takes."""

    shape: tuple[int, int]
    entries: int
    footprint: Footprint
    details: Mapping[str, Any] = {}  # further entries of the summary


def summary_of_needs(needs: Needs, options: Namespace) -> dict[str, Any]:
    """Return a dry run's summary."""
    with closing(backend_for(needs, options_of(options), needs.footprint, is_on_device=False)) as backend:
        name = backend.name
    held = PROCESS_BYTES + ENTRY_BYTES * needs.entries + NAME_BYTES * sum(needs.shape)
    if name == "cuda":
        on_host, on_device = held, needs.footprint.of(needs)
    else:
        on_host, on_device = held + _on_cpu(needs.footprint).of(needs), 0
    on_host = max(on_host, _peak_so_far())
    if on_host > memory():
        warn(f"the job may need more than the {memory() / 1e9:.3g} GB of memory here")
    return {
        "rows": needs.shape[0],
        "columns": needs.shape[1],
        "nonzeros": needs.entries,
        **needs.details,
        "backend": name,
        "memory_bytes": on_host,
        "device_memory_bytes": on_device,
        "seconds": time.perf_counter() - options.began,
    }


def _on_cpu(footprint: Footprint) -> Footprint:
    return footprint._replace(
        per_entry=int(CPU_SHARE * footprint.per_entry), per_column=int(CPU_SHARE * footprint.per_column)
    )


def _peak_so_far() -> int:
    """Return the most bytes that this process has had, which includes what reading took."""
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
