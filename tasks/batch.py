"""A worker's tasks: solve and write a batch of scenarios or variants; publish a part of the tables."""

import contextlib
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from distributed import get_worker
from prefect import task
from prefect.cache_policies import NO_CACHE

from gridmend.restoration.errors import GridmendError
from gridmend.storage import Run, journal
from gridmend.storage.journal import ScenarioRows
from gridmend.storage.publish import publish_part
from gridmend.storage.schemas import FAILED
from gridmend.storage.variants import record_variants
from gridmend.tasks.solver import POOLS, Solver, SolverStopped
from gridmend.tasks.worker_checks import RunAddress, open_checked

PROGRESS_TOPIC = "gridmend-progress"
_UNPACKED_ROWS = 10_000
MAX_ROWS = 500_000


@dataclass(frozen=True)
class Batch:
    key: str
    scenarios: np.ndarray
    budget_s: float
    """No scenario is begun after this long, so slow ones cannot hold up those behind them."""
    progress_every_s: float


@dataclass(frozen=True)
class BatchOutcome:
    done: int
    """So many of the batch's scenarios, from the first, are in the lake."""
    failed: int
    seconds: float


@task(name="solve-batch", cache_policy=NO_CACHE, persist_result=False)
def solve_batch(batch: Batch, address: RunAddress) -> BatchOutcome:
    """Safe to repeat. The study comes from the lake, so the worker needs none of the user's files."""
    # Prefect pickles a task's code and globals with each call, so the work is in a function of its own.
    return _solve(batch, address)


@task(name="solve-variants", cache_policy=NO_CACHE, persist_result=False)
def solve_variants(batch: Batch, variants: bytes, address: RunAddress) -> BatchOutcome:
    """Safe to repeat. `variants` is a pickled list, with one for each of the batch's scenarios."""
    return _solve_variants(batch, variants, address)


def _solve(batch: Batch, address: RunAddress) -> BatchOutcome:
    run, packed, unpacked = _open(address), list[pa.Table](), list[ScenarioRows]()
    row_count = packed_rows = 0

    def solve(solver: Solver, place: int) -> bool:
        nonlocal row_count, packed_rows
        unpacked.append(solver.solve(run.study, int(batch.scenarios[place])))
        row_count += len(unpacked[-1])
        if row_count - packed_rows > _UNPACKED_ROWS:
            packed.append(journal.pack(unpacked))
            unpacked[:], packed_rows = [], row_count
        return row_count <= MAX_ROWS

    seconds = _in_turn(batch, run, solve)
    solved = pa.concat_tables([*packed, journal.pack(unpacked)])
    journal.record(run, solved)
    return BatchOutcome(solved.num_rows, int(np.count_nonzero(solved["failures"])), seconds)


def _solve_variants(batch: Batch, pickled: bytes, address: RunAddress) -> BatchOutcome:
    run, variants, rows = _open(address), pickle.loads(pickled), []

    def solve(solver: Solver, place: int) -> bool:
        rows.append(solver.solve_variant(run.study, variants[place]))
        return True

    seconds = _in_turn(batch, run, solve)
    record_variants(run, rows)
    return BatchOutcome(len(rows), sum(row["status"] == FAILED for row in rows), seconds)


def _in_turn(batch: Batch, run: Run, solve: Callable[[Solver, int], bool]) -> float:
    """Calls `solve` with each place in the batch, while there is time and room. Returns the seconds."""
    worker = get_worker()
    started = now = 0.0
    # An interrupted run keeps what the batch has solved so far.
    with contextlib.suppress(SolverStopped), POOLS[worker.scheduler.address].borrowed() as solver:
        solver.prepare(run.study)
        # Its start is no part of what a scenario costs.
        started = reported = now = time.monotonic()
        for place in range(len(batch.scenarios)):
            has_room, now = solve(solver, place), time.monotonic()
            if now - started > batch.budget_s or not has_room:
                break
            if now - reported > batch.progress_every_s:
                worker.log_event(PROGRESS_TOPIC, {"batch": batch.key, "done": place + 1})
                reported = now
    return now - started


def publish_on_worker(part: int, address: RunAddress) -> float | None:
    """The seconds that it took, or None if the tables are in use. A plain Dask task, which costs far less."""
    started = time.monotonic()
    return time.monotonic() - started if publish_part(_open(address), part) else None


def _open(address: RunAddress) -> Run:
    try:
        # A worker may have joined since the driver checked them all.
        return open_checked(address)
    except GridmendError as error:
        raise GridmendError(f"worker {get_worker().address} is unfit: {error}") from error
