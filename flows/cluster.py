"""Chooses the Dask cluster: a running one, the study's cluster class, or processes on this machine."""

import contextlib
import importlib
import logging
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, SpecCluster

from gridmend.cases.studies.study_file import Cluster
from gridmend.restoration.errors import GridmendError, InputError

_CONNECT_S = 15
_LOCAL_CONFIG = {
    # The driver finds the scenario to blame for a death sooner than Dask's blind repeats would.
    "distributed.scheduler.allowed-failures": 0,
    # Workers only wait for their solvers, so there is nothing to profile and little to poll for.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextlib.contextmanager
def dask_client(
    cluster: Cluster | None, workers: int | None, scheduler: str | None, scenarios: int
) -> Iterator[Client]:
    """A cluster that this starts is closed with the block; a running one is left as it is."""
    with contextlib.ExitStack() as stack:
        target: Any = scheduler
        if scheduler is None and cluster is not None:
            target = stack.enter_context(_cluster_of_class(cluster, workers or cluster.workers))
        elif scheduler is None:
            target = stack.enter_context(_local_cluster(min(workers or CPU_COUNT, scenarios)))
        try:
            client = Client(target, timeout=_CONNECT_S, set_as_default=False)
        except ValueError as error:
            raise InputError(f"{scheduler} is not a scheduler's address, such as tcp://host:8786") from error
        except (OSError, TypeError) as error:
            raise GridmendError(f"cannot reach the Dask scheduler at {target}: {error}") from error
        stack.callback(_close, client)
        yield client


def _close(client: Client) -> None:
    with contextlib.suppress(TimeoutError, OSError):
        client.close(timeout=10)


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[LocalCluster]:
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="gridmend-dask-"))
        stack.enter_context(dask.config.set(_LOCAL_CONFIG))
        try:
            with _interrupts_held_back():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    # Without an address of its own, the scheduler's HTTP server listens on every interface.
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                    memory_limit=0,
                    local_directory=scratch,
                    silence_logs=logging.CRITICAL,
                    preload=["gridmend.tasks.worker_start"],
                )
                stack.enter_context(cluster)
        except (RuntimeError, OSError) as error:
            raise GridmendError(
                f"the local workers did not start ({error}); "
                'a script must call gridmend under `if __name__ == "__main__":`'
            ) from error
        yield cluster


@contextlib.contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """Until the block ends, since a half-started cluster cannot be closed.

    Workers inherit the blocked Ctrl-C for good, so it reaches the driver alone, which then stops them.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    # Starting this helper lifts the block, so it has to be running already.
    resource_tracker.ensure_running()
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


@contextlib.contextmanager
def _cluster_of_class(settings: Cluster, workers: int | None) -> Iterator[Any]:
    cluster_class = cluster_class_of(settings)
    with _explained(settings):
        cluster = cluster_class(**settings.options)
    with cluster:
        if workers is not None:
            with _explained(settings):
                cluster.scale(workers)
        elif isinstance(cluster, SpecCluster) and not cluster.worker_spec:
            raise InputError("the study's cluster has no workers; set `workers` in [cluster], or --workers")
        yield cluster


def cluster_class_of(settings: Cluster) -> Any:
    from distributed.deploy import Cluster as DaskCluster

    module, _, name = settings.class_path.rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"cannot load the cluster class {settings.class_path}: {error}") from error
    # A study file must not be a way to call just any function.
    if not (isinstance(found, type) and issubclass(found, DaskCluster)):
        raise InputError(f"{settings.class_path} is not a Dask cluster class")
    return found


@contextlib.contextmanager
def _explained(settings: Cluster) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        message = str(error.__cause__ or error)
        for text in sorted(_texts(settings.options), key=len, reverse=True):
            message = message.replace(text, "***")
        kind = InputError if isinstance(error, TypeError | ValueError) else GridmendError
        raise kind(f"cannot start the cluster {settings.class_path}: {message}") from None


def _texts(value: Any) -> Iterator[str]:
    """The options' longer texts. Any may be a secret, and cluster classes quote them in errors."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    elif isinstance(value, str) and len(value) >= 8:
        yield value
