import subprocess
import sys

import pytest

SWALLOWS_THE_INTERRUPT = """
import signal, sys, time
from gridmend.cli import stopping

signal.signal(signal.SIGINT, signal.default_int_handler)
stopping.GRACE_S = 0.1
with stopping.sure_to_stop(lambda: print("how to resume", file=sys.stderr)):
    try:
        signal.raise_signal(getattr(signal, sys.argv[1]))
    except KeyboardInterrupt:
        time.sleep(60)
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_swallowed_interrupt_still_ends_the_run(name):
    result = subprocess.run(
        [sys.executable, "-c", SWALLOWS_THE_INTERRUPT, name], capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (130, "how to resume\ngridmend: interrupted\n")
