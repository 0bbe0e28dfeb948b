import subprocess
import sys

import pytest

NOISE = """
import logging, subprocess, sys, threading
from gridmend.cli.common.silence import silence_libraries
from gridmend.restoration import restore

if sys.argv[1] == "quiet":
    silence_libraries()

class Library:
    def __del__(self):
        raise OSError("from a finaliser")

def in_thread(function, *arguments):
    thread = threading.Thread(target=function, args=arguments)
    thread.start()
    thread.join()

Library()
in_thread(int, "from a thread")
subprocess.run([sys.executable, "-c", "raise OSError('from a worker')"])
logging.getLogger("distributed.worker").error("from a log")
logging.getLogger("gridmend.flows").warning("our warning")
print("our message", file=sys.stderr)
in_thread(restore, None)
raise ValueError("our fault")
"""


@pytest.mark.parametrize("mode", ["quiet", "verbose"])
def test_the_console_has_our_words_and_faults_but_only_on_request_those_of_libraries(mode):
    console = subprocess.run([sys.executable, "-c", NOISE, mode], capture_output=True, text=True).stderr
    for words in ("our warning", "our message", "in restore", "ValueError: our fault"):
        assert words in console
    for words in ("from a finaliser", "from a thread", "from a worker", "from a log"):
        assert (words in console) == (mode == "verbose")
