"""Dask preload of local workers: gets the slow imports done while the Prefect server starts."""

import gc


def dask_setup(worker: object) -> None:
    gc.disable()
    from gridmend.tasks.solver import warm_up

    warm_up(1)
    import gridmend.tasks.batch  # noqa: F401

    gc.freeze()
    gc.enable()
