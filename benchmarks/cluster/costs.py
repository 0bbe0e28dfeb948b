"""Measures what the simulation charges: processor times, and the requests that the lake makes of S3."""

import contextlib
import logging
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from unittest import mock

import numpy as np
import psutil

from benchmarks.cluster.simulation import Costs
from gridmend.cases import Study, load_study
from gridmend.cases.studies.study_file import Cluster
from gridmend.cli.common.silence import silence_libraries
from gridmend.flows import RunProgress, run_study
from gridmend.storage import Run, journal, open_lake
from gridmend.storage.journal import ScenarioRows
from gridmend.storage.publish import publish_part
from gridmend.tasks.solver_process import solve_scenario
from gridmend.tasks.worker_checks import RunAddress, open_checked


def measure_costs(study: Study, sample: int, batches: int) -> Costs:
    silence_libraries()
    from gridmend.tasks.batch import MAX_ROWS

    solved = [_cpu_timed(solve_scenario, study, index) for index in range(sample)]
    rows = [each for _, each in solved]
    with tempfile.TemporaryDirectory() as lake:
        run = open_lake(lake).start_run(study, "merge")
        _record(run, rows, files=1, each=1)  # Arrow's first use imports pandas.
        packing_s, count = _cpu_timed(_record, run, rows, 10, 100)
        size = sum(len(run.store.read(path)) for path in journal.pending_batches(run)[0])
        merge_s, _ = _cpu_timed(publish_part, run, 0)
    return Costs(
        np.array([seconds for seconds, _ in solved]) + packing_s / count,
        run.manifest.scenarios_per_part,
        MAX_ROWS * len(rows) // sum(map(len, rows)) + 1,
        size / count,
        merge_s / count,
        *_cost_of_a_batch(batches),
        *_count_requests(study, rows),
    )


def _cpu_timed(work: Callable, *arguments: object) -> tuple:
    began = time.process_time()
    result = work(*arguments)
    return time.process_time() - began, result


def _record(run: Run, rows: list[ScenarioRows], files: int, each: int, first: int = 0) -> int:
    """Batches of the sample's rows under new numbers."""
    for start in range(first, first + files * each, each):
        journal.record(
            run, journal.pack(_numbered(rows[k % len(rows)], k) for k in range(start, start + each))
        )
    return files * each


def _numbered(rows: ScenarioRows, scenario: int) -> ScenarioRows:
    copy = ScenarioRows(scenario)
    for table, columns in rows.tables.items():
        copy.tables[table] = columns | {"scenario": [scenario] * len(columns["scenario"])}
    return copy


def _cost_of_a_batch(batches: int) -> tuple[float, float]:
    """In the driver, with its scheduler, and in a worker: from a real run with one scenario in each batch."""
    options = {"threads_per_worker": 1, "n_workers": 1, "host": "127.0.0.1"}
    cluster = Cluster.model_validate({"class": "distributed.LocalCluster", "options": options})
    study = replace(load_study("paper-32", scenarios=batches, methods="mst"), cluster=cluster)
    workers: list[psutil.Process] = []
    samples = []

    def note(progress: RunProgress) -> None:
        if progress.stage == "solving" and 3 <= progress.done < batches:
            if not workers:
                workers.extend(
                    p for p in psutil.Process().children() if "spawn_main" in " ".join(p.cmdline())
                )
            samples.append((progress.done, time.process_time(), sum(workers[0].cpu_times()[:2])))

    with (
        tempfile.TemporaryDirectory() as lake,
        mock.patch("gridmend.flows.batches.backlog._MAX_SCENARIOS", 1),
    ):
        run_study(study, lake=lake, on_progress=note)
    done, driver_s, worker_s = np.subtract(samples[-1], samples[0])
    return driver_s / done, worker_s / done


def _count_requests(study: Study, rows: list[ScenarioRows]) -> tuple[int, int, int, int]:
    with _counting_s3() as (lake, requests_of):
        run = open_lake(lake).start_run(study, "requests")
        address = RunAddress(run.store.location, study.name, run.id, run.layout.manifest, {})
        to_open = requests_of(lambda: open_checked(address))
        to_record = requests_of(lambda: _record(run, rows, files=1, each=1))
        publish_part(run, 0)
        # Into a part that has rows already, which is the dearer case.
        _record(run, rows, files=1, each=1, first=1)
        of_one = requests_of(lambda: publish_part(run, 0))
        _record(run, rows, files=2, each=1, first=2)
        of_two = requests_of(lambda: publish_part(run, 0))
    return to_open, to_record, 2 * of_one - of_two, of_two - of_one


@contextlib.contextmanager
def _counting_s3() -> Iterator[tuple[str, Callable[[Callable[[], object]], int]]]:
    """moto on loopback. Yields a lake's URL, and a function that counts the requests of an action."""
    import boto3
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    moto, requests = DomainDispatcherApplication(create_backend_app), []

    def counted(environ: dict, start_response: Callable) -> object:
        requests.append(environ["REQUEST_METHOD"])
        return moto(environ, start_response)

    def requests_of(action: Callable[[], object]) -> int:
        requests.clear()
        action()
        return len(requests)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, counted, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.port}"
    login = dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "benchmark")
    try:
        with mock.patch.dict(os.environ, login, AWS_EC2_METADATA_DISABLED="true"):
            boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1").create_bucket(Bucket="bench")
            yield f"s3://bench/lake?endpoint_override={endpoint}&region=us-east-1", requests_of
    finally:
        server.shutdown()
