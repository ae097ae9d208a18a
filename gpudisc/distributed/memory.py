"""The memory that a worker needs for a sharded job."""

from ..errors import BackendError
from ..formats.files.limits import memory

# A worker holds at least this many bytes for each entry of its own shards: they, and the engine's copy.
LEAST_ENTRY_BYTES = 16
# These are about the most that it takes, by measurement. The bytes for rows and columns are for all of them.
PROCESS_BYTES = 400_000_000
ENTRY_BYTES = 50
ROW_BYTES = 400
COLUMN_BYTES = 20
CELL_BYTES = 40  # for each row in each part


def worker_bytes(shape: tuple[int, int], *, local_entries: int, parts: int) -> int:
    """Return about the most bytes that a worker takes, if its own shards have `local_entries` entries."""
    per_row = ROW_BYTES + CELL_BYTES * parts * (parts > 2)
    return PROCESS_BYTES + ENTRY_BYTES * local_entries + per_row * shape[0] + COLUMN_BYTES * shape[1]


def check_room(local_entries: int) -> None:
    """Refuse shards that cannot fit this worker, before Dask kills it for them and then the next."""
    if (needed := LEAST_ENTRY_BYTES * local_entries) > memory():
        raise BackendError(
            f"a worker's shards need at least {needed / 1e9:.3g} GB, but its memory or memory_limit is "
            f"{memory() / 1e9:.3g} GB; add workers, and if need be shards"
        )
