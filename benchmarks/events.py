"""Loading event tables of growing size."""

import random
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.timing import duration, table
from gridmend.cases import load_case, load_study

CASE = "ieee-123-feeder"
LINES_PER_EVENT = 5


def _write(rows: int, path: Path) -> None:
    """Nearly every repair time is distinct, which is the costliest kind of table."""
    import pandas as pd

    chance, names = random.Random(1), [line.name for line in load_case(CASE).lines]
    frame = pd.DataFrame(
        [
            (f"storm {event}", line, round(chance.uniform(1, 48), 5))
            for event in range(rows // LINES_PER_EVENT)
            for line in chance.sample(names, LINES_PER_EVENT)
        ],
        columns=["event", "line", "repair_hours"],
    )
    (frame.to_csv if path.suffix == ".csv" else frame.to_parquet)(path, index=False)
    path.with_name("study.toml").write_text(f'case = "{CASE}"\n[vary]\nevents = "{path.name}"\n')


def _load(folder: Path) -> tuple[float, float, float]:
    """Processor seconds, the process's peak MB, and the stored study's MB."""
    start = time.process_time()
    study = load_study(folder)
    seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, len(study.to_json()) / 1e6


def measure(quick: bool) -> list[str]:
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        for suffix in ("csv", "parquet"):
            for size in (1_000,) if quick else (250_000, 500_000, 1_000_000):
                fresh.submit(_write, size, Path(folder, f"events.{suffix}")).result()
                seconds, peak_mb, stored_mb = fresh.submit(_load, Path(folder)).result()
                rows.append([suffix, f"{size:,}", duration(seconds), f"{peak_mb:.0f}", f"{stored_mb:.1f}"])
    return table(["Table", "Rows", "Processor time", "Peak memory, MB", "In the manifest, MB"], rows)
