"""The child process in which a worker solves scenarios.

It reads pickled requests from standard input: a study as JSON, which it acknowledges, or a scenario's
number, which it answers with rows.
"""

import ctypes
import faulthandler
import gc
import os
import pickle
import signal
import sys

from gridmend.cases import Study, sample_scenario
from gridmend.restoration import compare_methods
from gridmend.storage.journal import ScenarioRows
from gridmend.tasks.rows import failed_rows, scenario_rows

_PR_SET_PDEATHSIG = 1


def solve_scenario(study: Study, index: int) -> ScenarioRows:
    try:
        scenario = sample_scenario(study, index)
        comparison = compare_methods(scenario.case, study.methods_for(index), study.options)
        return scenario_rows(scenario, comparison)
    except Exception as error:
        return failed_rows(study, index, f"{type(error).__name__}: {error}")


def main() -> None:
    if sys.platform == "linux":
        # Otherwise a killed worker's solver would only notice once its scenario ends.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    faulthandler.enable()
    gc.freeze()
    # Native solvers print to standard output, so the replies get a descriptor of their own.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        request = pickle.load(sys.stdin.buffer)
        if isinstance(request, str):
            study, reply = Study.from_json(request), None
        else:
            reply = solve_scenario(study, request)
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
