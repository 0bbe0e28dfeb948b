import subprocess
import sys

import pytest

PROGRAM = """
import signal, sys, time, weakref
from gridmend.cli import main
from gridmend.cli.common import stopping

number = getattr(signal, sys.argv[1])
signal.signal(signal.SIGINT, signal.default_int_handler)
stopping.GRACE_S = float(sys.argv[3])

def swallowed():
    weakref.finalize(set(), signal.raise_signal, number)

def turned_into_an_error():
    try:
        signal.raise_signal(number)
    except KeyboardInterrupt:
        raise ImportError from None

def taken_by_another_handler():
    signal.signal(number, lambda *_: None)
    signal.raise_signal(number)

def hung():
    taken_by_another_handler()
    time.sleep(3600)

def command(words, stop):
    stop.last_words = lambda: print("how to resume", file=sys.stderr)
    globals()[sys.argv[2]]()
    return 0

main._run = command
sys.exit(main.main(["run"]))
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("fate", ["swallowed", "turned_into_an_error", "taken_by_another_handler", "hung"])
def test_a_signal_ends_the_command_whatever_becomes_of_it(name, fate):
    grace_s = "0.1" if fate == "hung" else "3600"
    words = [sys.executable, "-c", PROGRAM, name, fate, grace_s]
    result = subprocess.run(words, capture_output=True, text=True, timeout=240)
    assert (result.returncode, result.stderr) == (130, "how to resume\ngridmend: interrupted\n")
