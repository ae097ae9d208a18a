"""One instance whose columns are sharded over the workers of a Dask cluster. Needs the extra `dask`."""

import time
from collections.abc import Sequence
from functools import partial
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError
from ..formats import checked_reading
from ..formats.files.reading import Reading
from ..inputs.foreign import aligned_with_rows, warn_of_records
from ..inputs.named import MatrixLike
from ..inputs.part_names import PartsLike, parts_of
from ..options import DEFAULT_EFFORT, BackendName, ObjectiveName, Options, Progress
from ..problems.results import Balance, Split
from .cluster import connected
from .pairs import ShardedPairs
from .settings import ONLY_IN_ONE_PROCESS, Settings, first_lacking
from .sharded import solve_connected, solve_shards
from .shards import paths_in, sources_of

__all__ = ["balance", "split"]


def balance(
    matrix: MatrixLike | Sequence[str | PathLike[str]],
    client: Any,
    *,
    shards: int | None = None,
    pairs: Sequence[str] | None = None,
    objective: ObjectiveName = "absolute",
    equal_sizes: bool = False,
    row_weights: ArrayLike | None = None,
    out_dir: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
    **lacking: Any,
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
    pairs : two or three names of fields, optional
        The paths then hold one incidence table, as for `gpudisc.read`, and may be folders or globs. The signs
        follow the sorted ids of the items. With `out_dir`, they are written beside those ids, as Parquet.
    out_dir : path, optional
        A folder that the workers share. They write each shard's signs there, as 0.npy, 1.npy and so on, and
        the result's ``signs`` are empty.
    checkpoint : path, optional
        A folder that the workers share. The job saves its state there after each phase, and the same call
        goes on from that state. Under another effort, time limit or version, its best answer is the start.
    objective, equal_sizes, row_weights, effort, time_limit, seed, progress : as for `gpudisc.balance`
    backend, threads : as for `gpudisc.balance`
        For each worker. The default is the threads that Dask gave it.
    **lacking
        The other options of `gpudisc.balance` are refused by name.

    Returns
    -------
    Balance

    Raises
    ------
    InputError
        If a shard, an option or a checkpoint cannot be used.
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
    began = time.perf_counter()
    _refuse(lacking)
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )
    settings = Settings(
        objective,
        options,
        keeps_sizes=bool(equal_sizes),
        row_weights=row_weights,
        out_dir=out_dir,
        checkpoint=checkpoint,
    )
    return _solved(matrix, client, settings, shards=shards, pairs=pairs, began=began)


def split(
    matrix: MatrixLike | Sequence[str | PathLike[str]],
    parts: PartsLike,
    client: Any,
    *,
    shards: int | None = None,
    pairs: Sequence[str] | None = None,
    objective: ObjectiveName = "absolute",
    exact_sizes: bool = True,
    row_weights: ArrayLike | None = None,
    out_dir: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
    **lacking: Any,
) -> Split:
    """`gpudisc.split`, with the same bound, for a matrix that no one process need hold.

    The labels depend on the sharding, but not on the number of workers, nor on whether any die.

    Parameters
    ----------
    matrix, client, shards, pairs, checkpoint, backend, threads : as for `balance` here
    parts, objective, exact_sizes, row_weights, effort, time_limit, seed, progress : as for `gpudisc.split`
    out_dir : path, optional
        A folder that the workers share. They write each shard's labels there, as 0.npy, 1.npy and so on, and
        the result's ``labels`` are empty.
    **lacking
        The other options of `gpudisc.split` are refused by name.

    Returns
    -------
    Split

    Raises
    ------
    InputError
        If a shard, the parts, an option or a checkpoint cannot be used.
    BackendError
        If the cluster cannot be reached, or its workers keep dying.

    Examples
    --------
    >>> import gpudisc
    >>> from distributed import Client
    >>> with Client(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
    ...     gpudisc.distributed.split([[1] * 10 + [0] * 10, [1, 0] * 10], [0.8, 0.1, 0.1], client)
    Split(2 x 20, sizes=[16, 2, 2], discrepancy=0 (optimal))
    """
    began = time.perf_counter()
    _refuse(lacking)
    warn_of_records(matrix)
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )
    settings = Settings(
        objective,
        options,
        parts=parts_of(parts),
        keeps_sizes=bool(exact_sizes),
        row_weights=row_weights,
        out_dir=out_dir,
        checkpoint=checkpoint,
    )
    return _solved(matrix, client, settings, shards=shards, pairs=pairs, began=began)


def _solved(
    matrix: Any, client: Any, settings: Settings, *, shards: int | None, pairs: Any, began: float
) -> Any:
    """Return the result for the caller's input, after putting the row weights in the order of its rows."""
    given, paths = settings.row_weights, paths_in(matrix)
    if pairs is None:
        weights = (
            partial(aligned_with_rows, given)
            if paths and given is not None
            else aligned_with_rows(given, matrix)
        )
        sources = sources_of(matrix, shards, {})
        return solve_shards(sources, client, settings._replace(row_weights=weights), began=began).result
    if paths is None or shards is not None:
        raise InputError("pairs needs the paths of a table, and no shards; in memory, use gpudisc.from_pairs")
    with connected(client) as opened:
        table = ShardedPairs(opened, paths, checked_reading(Reading(pairs=pairs)))
        weights = None if given is None else aligned_with_rows(given, table)
        settings = settings._replace(row_weights=weights, pairs=table.fields)
        return solve_connected(table.sources, opened, settings, began=began).result


def _refuse(lacking: dict[str, Any]) -> None:
    for name in lacking:
        if name not in ONLY_IN_ONE_PROCESS:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
    if option := first_lacking(lacking):
        raise InputError(f"a cluster lacks the option {option}; leave it out, or run in one process")
