"""One instance whose columns are sharded over the workers of a Dask cluster. Needs the extra `dask`."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

from ..inputs.named import MatrixLike
from ..options import DEFAULT_EFFORT, BackendName, Objective, Progress
from ..problems.results import Balance
from .sharded import balance_shards

__all__ = ["balance"]


def balance(
    matrix: MatrixLike | Sequence[str | PathLike[str]],
    client: Any,
    *,
    shards: int | None = None,
    objective: Objective = "absolute",
    equal_sizes: bool = False,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Balance:
    """`gpudisc.balance`, with the same bound, for a matrix that no one process need hold.

    The signs depend on the sharding, but not on the number of workers, nor on whether any die.

    Parameters
    ----------
    matrix : as for `gpudisc.balance`, or a list of paths
        Each file holds all rows of some of the columns, and is read by a worker. The signs follow
        the order of the list.
    client : dask.distributed.Client, cluster, or scheduler address
    shards : int, optional
        Into how many runs of columns a matrix in memory is cut. The default is 8.
    objective, equal_sizes, effort, time_limit, seed, progress : as for `gpudisc.balance`
    backend, threads : as for `gpudisc.balance`
        For each worker. The default is the threads that Dask gave it.

    Returns
    -------
    Balance

    Raises
    ------
    InputError
        If a shard or an option cannot be used.
    BackendError
        If the cluster cannot be reached, or its workers keep dying.

    Examples
    --------
    >>> import gpudisc
    >>> from distributed import Client
    >>> with Client(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
    ...     gpudisc.distributed.balance([[1, 1, 0, 0], [0, 1, 1, 0], [1, 1, 1, 1]], client).discrepancy
    0.0
    """
    common: dict[str, Any] = {
        "effort": effort,
        "time_limit": time_limit,
        "seed": seed,
        "backend": backend,
        "threads": threads,
        "progress": progress,
    }
    return balance_shards(
        matrix, client, shards=shards, objective=objective, equal_sizes=equal_sizes, **common
    )[0]
