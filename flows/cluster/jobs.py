"""Keeps a cluster that this run started at its size: replaces jobs that end, and follows the work left.

A job is what the cluster starts at once: one worker, or several in one allocation of a batch system. Dask
does not submit a job again when it reaches its wall time. Its adaptive scaling does not help: it takes a
job of several workers for alive after they have left, and cancels a queued one that is larger than it wants.
"""

import math
import time
from collections.abc import Hashable
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client

from gridmend.cases.studies.study_file import Cluster
from gridmend.flows.cluster.classes import explained
from gridmend.restoration.errors import GridmendError


class Jobs:
    def __init__(self, cluster: Any, settings: Cluster, least: int, most: int) -> None:
        """`cluster` is a `SpecCluster`, to be kept between `least` and `most` workers."""
        self.refusal: str | None = None
        """Why the latest attempt to submit or cancel jobs failed."""
        self._cluster, self._settings = cluster, settings
        self._least, self._most = max(least, 1), most
        self._wanted = self._least
        self._work_per_worker_s = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        # Long enough for a nanny to restart its worker.
        self._patience_s = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._arrived: set[Hashable] = set()
        self._absent_since: dict[Hashable, float] = {}
        self._idle_since: dict[Hashable, float] = {}
        self._retry_at = 0.0
        cluster.scale(self._wanted)
        self._submit()

    def size_for(self, work_s: float, tasks: int) -> None:
        worthwhile = min(math.ceil(work_s / self._work_per_worker_s), tasks)
        self._wanted = min(max(worthwhile, self._least), self._most)

    def tend(self, client: Client) -> None:
        """Call it every second or so."""
        cluster, now = self._cluster, time.monotonic()
        if now < self._retry_at:
            return
        try:
            with explained(self._settings):
                if unwanted := self._ended(now) or self._spare(client, now):
                    self._cancel(unwanted)
                if len(cluster.plan) < self._wanted or cluster.plan != cluster.requested or self.refusal:
                    self._submit()
            self.refusal = None
        except GridmendError as error:
            # A busy batch system refuses now and then, and the workers that are left can go on.
            self.refusal, self._retry_at = str(error), now + self._patience_s

    def _submit(self) -> None:
        """Raises if a job is refused, which Dask would only log."""

        async def all_submitted() -> None:
            await self._cluster
            for job in list(self._cluster.workers.values()):
                await job

        if len(self._cluster.plan) < self._wanted:
            self._cluster.scale(self._wanted)
        self._cluster.sync(all_submitted)

    def _cancel(self, jobs: list[Hashable]) -> None:
        # Dask gives their names to later jobs.
        self._arrived.difference_update(jobs)
        self._absent_since = {job: since for job, since in self._absent_since.items() if job not in jobs}
        self._idle_since = {job: since for job, since in self._idle_since.items() if job not in jobs}
        self._cluster.sync(self._cluster.scale_down, jobs)

    def _workers_by_job(self) -> dict[Hashable, set[Hashable]]:
        return {
            job: {f"{job}{suffix}" for suffix in spec["group"]} if "group" in spec else {job}
            for job, spec in dict(self._cluster.worker_spec).items()
        }

    def _names_by_address(self) -> dict[str, Hashable]:
        workers = dict(self._cluster.scheduler_info["workers"])
        return {address: worker["name"] for address, worker in workers.items()}

    def _ended(self, now: float) -> list[Hashable]:
        """Jobs whose workers came and have all left. One that has yet to come is taken to be queued."""
        names = set(self._names_by_address().values())
        present = {job for job, workers in self._workers_by_job().items() if workers & names}
        self._arrived |= present
        self._absent_since = {job: self._absent_since.get(job, now) for job in self._arrived - present}
        return [job for job, since in self._absent_since.items() if now - since > self._patience_s]

    def _spare(self, client: Client, now: float) -> list[Hashable]:
        """Jobs beyond the wanted size that have had nothing to do for a while, queued ones first."""
        jobs = self._workers_by_job()
        excess = sum(map(len, jobs.values())) - self._wanted
        if excess < min(map(len, jobs.values()), default=1):
            self._idle_since = {}
            return []
        names = self._names_by_address()
        busy = {names.get(address) for address, tasks in client.processing().items() if tasks}
        self._idle_since = {job: self._idle_since.get(job, now) for job in jobs if not jobs[job] & busy}
        spare = []
        for job in sorted(self._idle_since, key=lambda job: job in self._arrived):
            if now - self._idle_since[job] > self._patience_s and len(jobs[job]) <= excess:
                spare.append(job)
                excess -= len(jobs[job])
        return spare
