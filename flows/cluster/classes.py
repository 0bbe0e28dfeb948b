"""The cluster class that a study names: loading it, its options, and errors that keep them secret."""

import contextlib
import importlib
import inspect
from collections.abc import Iterator
from typing import Any

from distributed import LocalCluster
from distributed.deploy import Cluster as DaskCluster

from gridmend.cases.studies.study_file import Cluster
from gridmend.restoration.errors import GridmendError, InputError


def dashboard_options(dashboard: bool) -> dict[str, Any]:
    """For a scheduler. Without an address of its own, its HTTP server listens on every interface."""
    # Where the port is taken, Dask picks a free one.
    return {"dashboard": dashboard, "dashboard_address": f"127.0.0.1:{8787 if dashboard else 0}"}


def new_cluster(settings: Cluster, dashboard: bool) -> Any:
    cluster_class, options = _class_of(settings), dict[str, Any](settings.options)
    with explained(settings):
        if key := _key_of_scheduler_options(cluster_class):
            stated = options.get(key, {})
            if "dashboard_address" not in stated and "dashboard_address" not in options:
                options[key] = dashboard_options(dashboard) | stated
        return cluster_class(**options)


def _key_of_scheduler_options(cluster_class: type) -> str | None:
    if issubclass(cluster_class, LocalCluster):
        return "scheduler_kwargs"
    return "scheduler_options" if _is_of_jobqueue(cluster_class) else None


def _is_of_jobqueue(cluster_class: type) -> bool:
    return any(base.__name__ == "JobQueueCluster" for base in inspect.getmro(cluster_class))


def _class_of(settings: Cluster) -> Any:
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
def explained(settings: Cluster) -> Iterator[None]:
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
