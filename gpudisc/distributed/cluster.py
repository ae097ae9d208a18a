"""Reaching a Dask cluster, or starting one on this machine."""

import asyncio
import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..errors import BackendError, InputError, warn
from .runs import within_memory_of

LOOPBACK = "127.0.0.1"
# Seconds to wait for the scheduler to answer.
SCHEDULER_PATIENCE = 10
# A worker counts as lost once it is silent for this many of Dask's TCP timeouts, which are 30 s by default.
SILENT_TIMEOUTS = 4


def dask() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise BackendError("more than one worker needs Dask; install gpudisc with its extra dask") from error
    return distributed


def as_task(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """Return the function with its first arguments, as a task for a scheduler that may lack gpudisc."""
    pickled = pickle.dumps(partial(_on_worker, function, *arguments))

    def gpudisc(*results: Any) -> Any:  # an inner function travels by value, and names the task
        import pickle

        return pickle.loads(pickled)(*results)

    return gpudisc


def _on_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    with within_memory_of(dask().get_worker()):
        return function(*arguments)


def silence() -> float:
    """In seconds."""
    from dask import config, utils

    return SILENT_TIMEOUTS * float(utils.parse_timedelta(config.get("distributed.comm.timeouts.tcp")))


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A client of our own, for an address, a cluster, or the cluster of the caller's client.

    It is given only the address: waiting for workers through a cluster object while one dies makes that
    object fail when it closes.
    """
    distributed, security = dask(), getattr(client, "security", None)
    if isinstance(client, distributed.Client):
        if client.scheduler is None or client.status != "running":
            raise BackendError(f"the Dask client is {client.status}; open a new one")
        client = client.scheduler.address
    elif hasattr(client, "scheduler_address"):
        client = client.scheduler_address
    elif not isinstance(client, str):
        raise InputError(f"client must be a Dask Client, a cluster or an address, not {client!r:.60}")
    try:
        with ThreadPoolExecutor(1) as apart:  # this thread may have an event loop of its own
            apart.submit(asyncio.run, _probe(client, security)).result()
        opened = distributed.Client(
            client, set_as_default=False, security=security, timeout=SCHEDULER_PATIENCE
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise BackendError(
            f"no Dask scheduler answers at {client!r} ({type(error).__name__} {error!s:.200}); check the "
            f"address, and that both "
            f"ends "
            "use TLS with the same authority, or neither does"
        ) from error
    with opened:
        try:
            check_versions(opened)
            yield opened
        except Exception as error:  # which one Dask raises depends on what was under way
            is_cut = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if opened.status == "running" and not is_cut:
                raise
            raise BackendError(
                f"lost the Dask scheduler at {client}; run the job again once it is back"
            ) from error


async def _probe(address: str, security: Any) -> None:
    """A client would wait for ever on a port that accepts it, but does not speak Dask's protocol."""
    distributed = dask()
    arguments = (security or distributed.Security()).get_connection_args("client")
    async with distributed.rpc(address, connection_args=arguments) as node:
        identity = await asyncio.wait_for(node.identity(), SCHEDULER_PATIENCE)
    if "Scheduler" not in identity["type"]:
        raise ValueError(f"this is a {identity['type']}")


def check_versions(client: Any) -> None:
    """Dask asks the same of its nodes, but fails only later, and does not say why."""
    try:
        found = client.sync(client.get_versions, callback_timeout=SCHEDULER_PATIENCE)
    except TimeoutError:  # a silent worker is left out later
        return
    nodes = {
        "the scheduler": found["scheduler"],
        **{f"the worker at {a}": own for a, own in found["workers"].items()},
    }
    ours = found["client"]["packages"]
    for node, theirs in ((node, own["packages"]) for node, own in nodes.items()):
        if theirs["python"].split(".")[:2] != ours["python"].split(".")[:2]:
            raise BackendError(f"{node} has Python {theirs['python']}, but this is {ours['python']}; use one")
        if differing := [name for name in ("dask", "distributed") if theirs[name] != ours[name]]:
            name = differing[0]
            warn(
                f"{node} has {name} {theirs[name]}, but this is {ours[name]}; Dask needs one version",
                RuntimeWarning,
            )
            return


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
