"""What `run`, `report` and `schedule` share: their arguments, and their output."""

import argparse
import atexit
import gc
import sys

from gridmend.cli.common.lake_arguments import add_lake_argument
from gridmend.flows import RunResult


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a bundled name or a TOML file")
    add_lake_argument(parser)
    parser.add_argument("--scenarios", type=int, metavar="N", help="instead of the study's number")
    parser.add_argument("--methods", metavar="M,M", help="instead of the study's methods, such as ih,mst")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="workers on this machine (default: one for each core), or of the study's cluster class",
    )
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="use this running Dask cluster")
    parser.add_argument(
        "--wait",
        type=float,
        metavar="S",
        help="seconds that the cluster may have no worker (default: 60; 3600 for a cluster class)",
    )


def add_verbose_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--verbose", action="store_true", help="show the logs of Prefect and Dask")


def shorten_start_and_exit() -> None:
    """Importing Prefect makes a million lasting objects, which the collector would walk again and again."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def print_result(result: RunResult) -> int:
    """Print the headline table and the report's place, and return the exit status."""
    summary, run = result.summary, result.run
    counts = f"{summary.finished:,} of {summary.planned:,} scenarios, {summary.failed:,} failed"
    unfinished = "UNFINISHED: " if summary.finished < summary.planned else ""
    print(f"{unfinished}{run.study.name}, run {run.id}: {counts}\n\n{summary.headline}\n")
    if summary.decision:
        print(f"{summary.decision}\n")
    print(f"Report: {summary.report_url}", flush=True)
    for breach in summary.breaches:
        print(f"gridmend: threshold missed: {breach}", file=sys.stderr)
    if summary.failed:
        print(f"gridmend: {summary.failed:,} scenarios failed; the report gives the errors", file=sys.stderr)
    if summary.failed_variants:
        count = f"{summary.failed_variants:,} scenarios of alternatives"
        print(f"gridmend: {count} failed; the lake's table variants gives the errors", file=sys.stderr)
    return 1 if summary.failed or summary.failed_variants or summary.breaches else 0
