"""Reaching a Dask cluster, or starting one on this machine."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from ..errors import BackendError, InputError

LOOPBACK = "127.0.0.1"
# Seconds to wait for a cluster's first worker, or for one in place of those that died.
WORKER_PATIENCE = 120
# Seconds between looks at whether workers that have not answered are still alive.
WATCH = 0.5


def dask() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise BackendError("more than one worker needs Dask; install gpudisc with its extra dask") from error
    return distributed


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A client of our own, for an address, a cluster, or the cluster of the caller's client.

    It talks to workers directly, unless the caller's client was told not to. It is given only the address:
    waiting for workers through a cluster object while one dies makes that object fail when it closes.
    """
    distributed, options = dask(), dict[str, Any](direct_to_workers=True)
    if isinstance(client, distributed.Client):
        options = {"direct_to_workers": client.direct_to_workers is not False, "security": client.security}
        client = client.scheduler.address
    elif hasattr(client, "scheduler_address"):
        options["security"] = getattr(client, "security", None)
        client = client.scheduler_address
    elif not isinstance(client, str):
        raise InputError(f"client must be a Dask Client, a cluster or an address, not {client!r:.60}")
    try:
        opened = distributed.Client(client, set_as_default=False, **options)
    except (OSError, ValueError) as error:
        raise BackendError(f"no Dask scheduler answers at {client!r} ({error}); check the address") from error
    with opened:
        try:
            yield opened
        except Exception as error:  # which one Dask raises depends on what was under way
            if opened.status == "running" and not isinstance(
                error, CancelledError | distributed.comm.CommClosedError
            ):
                raise
            raise BackendError(
                f"lost the Dask scheduler at {client}; run the job again once it is back"
            ) from error


def threads_of(client: Any) -> dict[str, int]:
    """The threads of each worker, once there is one."""
    try:
        client.wait_for_workers(1, timeout=WORKER_PATIENCE)
    except TimeoutError:
        raise BackendError(f"the cluster has had no worker for {WORKER_PATIENCE} s; start one") from None
    return dict(client.nthreads())


@contextmanager
def local_cluster(workers: int, memory_limit: Any = 0) -> Iterator[Any]:
    """Separate processes of one thread each, which listen on loopback only, and are replaced if they die."""
    distributed = dask()
    from dask import config

    # Dask would close for good a worker that is away 15 s after any of its deaths, even an earlier one.
    with config.set({"distributed.deploy.lost-worker-timeout": "3650d"}):
        try:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=memory_limit,
                host=LOOPBACK,
                scheduler_port=0,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        except (OSError, RuntimeError) as error:
            raise BackendError(f"{workers} workers could not be started ({error}); try fewer") from error
        with cluster:
            yield cluster
