"""The child process in which a worker solves scenarios.

It reads pickled requests from standard input: a study as JSON, which it acknowledges, or a scenario's
number or a variant, which it answers with rows.
"""

import ctypes
import faulthandler
import gc
import os
import pickle
import signal
import sys
import time
from typing import Any

from gridmend.cases import Study, sample_scenario
from gridmend.cases.studies.sampling import sample_variant
from gridmend.decisions.losses import deciding_method, gap_weighted_hours, losses_by_load
from gridmend.decisions.variants import Variant, is_as_base
from gridmend.restoration import compare_methods
from gridmend.storage.decision_schemas import AS_BASE, OUTCOME_COLUMNS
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


def solve_variant(study: Study, variant: Variant) -> dict[str, Any]:
    start, method = time.monotonic(), deciding_method(study)
    try:
        scenario = sample_variant(study, variant.scenario, variant.effect)
        if is_as_base(study, variant, scenario.case):
            return variant.row(status=AS_BASE, seconds=time.monotonic() - start)
        comparison = compare_methods(scenario.case, [method], study.options)
        if comparison.errors:
            return variant.failed_row(comparison.errors[method])
        plan = comparison.plans[method]
        losses = losses_by_load(study, scenario_rows(scenario, comparison).tables["load_service"]).sum(axis=0)
        outcome = (*losses.tolist(), gap_weighted_hours(study, plan.objective, plan.upper_bound))
        columns = dict(zip(OUTCOME_COLUMNS, outcome, strict=True))
        return variant.row(status=plan.status.value, seconds=time.monotonic() - start, **columns)
    except Exception as error:
        return variant.failed_row(f"{type(error).__name__}: {error}")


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
        reply: object = None
        if isinstance(request, str):
            study = Study.from_json(request)
        elif isinstance(request, Variant):
            reply = solve_variant(study, request)
        else:
            reply = solve_scenario(study, request)
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
