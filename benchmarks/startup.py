"""`gridmend restore`, and a run of two scenarios, as whole processes.

With BASELINE set to the folder that holds another version's `gridmend` package, the two take turns.
"""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.timing import duration, spread, table, timed

_COMMAND = [sys.executable, "-m", "gridmend.cli.main"]


def _two_scenarios(variables: dict[str, str]) -> tuple[float, float]:
    """Wall seconds, and the processor seconds of all its processes."""
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"} | variables
    with tempfile.TemporaryDirectory() as lake:
        command = [*_COMMAND, "run", "paper-32", "--scenarios", "2", "--lake", lake]
        before_s = sum(os.times()[2:4])
        seconds, _ = timed(subprocess.run, command, check=True, capture_output=True, env=environment)
        return seconds, sum(os.times()[2:4]) - before_s


def measure(quick: bool) -> list[str]:
    command = [*_COMMAND, "restore", "baran-wu-32"]
    seconds = [
        timed(subprocess.run, command, check=True, capture_output=True)[0] for _ in range(1 if quick else 21)
    ]
    versions: dict[str, dict[str, str]] = {"This version": {}}
    if baseline := os.environ.get("BASELINE"):
        versions["Baseline"] = {"PYTHONPATH": baseline}
    turns = [[_two_scenarios(variables) for variables in versions.values()] for _ in range(1 if quick else 5)]
    rows = [
        [name, *(duration(statistics.median(times)) for times in zip(*runs, strict=True))]
        for name, runs in zip(versions, zip(*turns, strict=True), strict=True)
    ]
    lines = [
        f"`gridmend restore baran-wu-32` takes {spread(seconds)} as a whole process.",
        "",
        *table(["`gridmend run paper-32 --scenarios 2`", "Median wall time", "Processor time"], rows),
    ]
    if baseline:
        share = statistics.median(ours[0] / theirs[0] for ours, theirs in turns)
        lines += ["", f"This version takes {share:.0%} of the baseline's wall time."]
    return lines
