"""Dask preload of local workers: gets the slow imports done while the Prefect server starts."""

import gc

from gridmend.tasks.solver import warm_up


def dask_setup(worker: object) -> None:
    warm_up(1)
    gc.disable()
    import gridmend.tasks.batch  # noqa: F401

    gc.freeze()
    gc.enable()
