"""`gridmend restore` as a whole process."""

import subprocess
import sys

from benchmarks.timing import spread, timed


def measure(quick: bool) -> list[str]:
    command = [sys.executable, "-m", "gridmend.cli.main", "restore", "baran-wu-32"]
    seconds = [
        timed(subprocess.run, command, check=True, capture_output=True)[0] for _ in range(1 if quick else 21)
    ]
    return [f"`gridmend restore baran-wu-32` takes {spread(seconds)} as a whole process."]
