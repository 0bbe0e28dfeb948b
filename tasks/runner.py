"""Prefect's Dask task runner, with a cheaper submission.

A large cluster is fed no faster than its driver submits tasks. The stock runner hands Dask the task and the
flow's context as objects, which the client and the scheduler then walk, hash and pickle again for each
task. Here they are pickled once for a flow run, and travel as bytes.
"""

import pickle
import uuid
from functools import cached_property
from typing import Any

import cloudpickle
from prefect import Task
from prefect.context import serialize_context
from prefect.task_engine import run_task_sync
from prefect_dask.task_runners import DaskTaskRunner, PrefectDaskFuture


class BatchTaskRunner(DaskTaskRunner):
    """For tasks that wait for no other."""

    @cached_property
    def _pickled(self) -> dict[str, bytes]:
        """Each task with the flow's context, by name. Prefect makes a new runner for every flow run."""
        return {}

    def submit(  # type: ignore[override]
        self, task: Task[Any, Any], parameters: dict[str, Any], wait_for: Any = None, dependencies: Any = None
    ) -> PrefectDaskFuture[Any]:
        if task.name not in self._pickled:
            self._pickled[task.name] = cloudpickle.dumps((task, serialize_context()))
        run_id = uuid.uuid4()
        future = self.client.submit(
            _run,
            self._pickled[task.name],
            pickle.dumps((run_id, parameters)),
            key=f"{task.name}-{run_id.hex}",
        )
        return PrefectDaskFuture(wrapped_future=future, task_run_id=run_id)


def _run(task_in_context: bytes, call: bytes) -> Any:
    task, context = pickle.loads(task_in_context)
    run_id, parameters = pickle.loads(call)
    return run_task_sync(
        task, task_run_id=run_id, parameters=parameters, context=context, return_type="state"
    )
