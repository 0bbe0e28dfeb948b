"""Chooses the Dask cluster: a running one, the study's cluster class, or the cores of this machine."""

import contextlib
import logging
import tempfile
from collections.abc import Iterator
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, SpecCluster

from gridmend.cases.studies.study_file import Cluster
from gridmend.flows.cluster.classes import dashboard_options, explained, new_cluster
from gridmend.flows.cluster.jobs import Jobs
from gridmend.flows.cluster.workers import Workers
from gridmend.flows.interrupts import interrupts_deferred
from gridmend.restoration.errors import GridmendError, InputError
from gridmend.tasks.solver import POOLS, SolverPool

_CONNECT_S = 15
# The worker only waits for its solvers, so there is nothing to profile and little to poll for.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    # It shares the driver's process, so it cannot die alone: not even when the machine sleeps.
    "distributed.scheduler.worker-ttl": None,
}


@contextlib.contextmanager
def started_workers(
    cluster: Cluster | None,
    count: int | None,
    scheduler: str | None,
    *,
    scenarios: int,
    wait_s: float,
    dashboard: bool = False,
) -> Iterator[Workers]:
    """A cluster that this starts is closed at the end; a running one is left as it is."""
    stack = contextlib.ExitStack()
    try:
        if scheduler is not None:
            workers = Workers(_connect(scheduler, stack), wait_s, may_adapt=True)
        else:
            # A half-started cluster cannot be closed, and a half-closed one leaves its jobs running.
            with interrupts_deferred():
                if cluster is not None:
                    workers = _of_class(cluster, count, wait_s, dashboard, stack)
                else:
                    local = _on_this_machine(min(count or CPU_COUNT, scenarios), dashboard, stack)
                    workers = Workers(_connect(local, stack), wait_s, in_driver=True)
        yield workers
    finally:
        with interrupts_deferred():
            stack.close()


def _connect(target: Any, stack: contextlib.ExitStack) -> Client:
    try:
        client = Client(target, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{target} is not a scheduler's address, such as tcp://host:8786") from error
    except (OSError, TypeError) as error:
        raise GridmendError(f"cannot reach the Dask scheduler at {target}: {error}") from error
    stack.callback(_close, client)
    return client


def _close(client: Client) -> None:
    with contextlib.suppress(TimeoutError, OSError):
        client.close(timeout=10)


def _close_cluster(cluster: Any) -> None:
    # Having cancelled every job, Dask asserts that none is remembered. An error's traceback may hold one.
    with contextlib.suppress(AssertionError):
        cluster.close()


def _on_this_machine(count: int, dashboard: bool, stack: contextlib.ExitStack) -> LocalCluster:
    """Threads of the driver, each of which keeps a solver process busy.

    Worker processes would add no isolation, and each would take seconds and 250 MB to import Prefect.
    """
    solvers = stack.enter_context(contextlib.closing(SolverPool(count)))
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="gridmend-dask-"))
    stack.enter_context(dask.config.set(_QUIET))
    try:
        cluster = LocalCluster(
            n_workers=1,
            threads_per_worker=count,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=dashboard_options(dashboard),
            memory_limit=0,
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        )
    except (RuntimeError, OSError) as error:
        raise GridmendError(f"the local workers did not start: {error}") from error
    POOLS[cluster.scheduler_address] = solvers
    stack.callback(POOLS.pop, cluster.scheduler_address)
    stack.enter_context(cluster)
    # First of all, since the worker waits for its batches before it closes.
    stack.callback(solvers.close)
    return cluster


def _of_class(
    settings: Cluster, count: int | None, wait_s: float, dashboard: bool, stack: contextlib.ExitStack
) -> Workers:
    cluster = new_cluster(settings, dashboard)
    stack.callback(_close_cluster, cluster)
    count = count or settings.workers
    least, most = (count, count) if count else (settings.min_workers or 0, settings.max_workers)
    jobs = None
    with explained(settings):
        if isinstance(cluster, SpecCluster) and cluster.new_spec and (most or cluster.plan):
            jobs = Jobs(cluster, settings, *((least, most) if most else (len(cluster.plan),) * 2))
        elif count:
            cluster.scale(count)
        elif most:
            cluster.adapt(minimum=least, maximum=most)
    if isinstance(cluster, SpecCluster) and not cluster.plan and not most:
        raise InputError(
            "the study's cluster has no workers; set `workers` or `max_workers` in [cluster], or --workers"
        )
    return Workers(_connect(cluster, stack), wait_s, may_adapt=not jobs and not count, jobs=jobs)
