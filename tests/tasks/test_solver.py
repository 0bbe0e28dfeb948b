import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import psutil
import pytest
from runs_support import Faults

from gridmend.cases import load_study
from gridmend.restoration import GridmendError
from gridmend.tasks.solver import Solver, SolverPool, SolverStopped

STUDY = load_study("paper-32", methods=["ih", "mst"])


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    faults = Faults(tmp_path_factory.mktemp("solver"))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in faults.environment.items():
            patch.setenv(name, value)
        solver = Solver()
        yield solver, faults
        solver.close()


def errors(rows):
    return rows.tables["results"]["error"]


@pytest.mark.parametrize(
    ("index", "fault", "error", "tries"),
    [
        (1, "raise", "ZeroDivisionError: injected", 1),
        (2, "crash", "the solver crashed (Segmentation fault: File", 2),
        (3, "hang", "the solver hung and was stopped after 1 s", 1),
    ],
)
def test_a_fault_becomes_failed_rows_and_the_solver_goes_on(rig, index, fault, error, tries):
    solver, faults = rig
    faults.set(index, fault)
    rows = solver.solve(replace(STUDY, scenario_timeout_s=1.0) if fault == "hang" else STUDY, index)
    assert [message[: len(error)] for message in errors(rows)] == [error, error]
    assert faults.scenarios_begun().count(index) == tries
    assert errors(solver.solve(STUDY, 0)) == [None, None]


@pytest.mark.parametrize("fault", ["crash once", "chatter"])
def test_a_single_crash_or_printed_output_does_no_harm(rig, fault):
    solver, faults = rig
    faults.set(4, fault)
    assert errors(solver.solve(STUDY, 4)) == [None, None]


def test_a_solver_that_is_stopped_blames_no_scenario(rig):
    _, faults = rig
    faults.set(5, "pause")
    pool = SolverPool()

    def solve():
        with pool.borrowed() as solver:
            return solver.solve(STUDY, 5)

    with ThreadPoolExecutor(1) as thread:
        solving = thread.submit(solve)
        _, pid, _ = faults.wait_for(5)
        pool.close()
        assert isinstance(solving.exception(), SolverStopped)
    assert not psutil.pid_exists(pid)


def test_a_solver_that_cannot_start_fails_the_run_not_the_scenario(tmp_path, monkeypatch):
    broken = tmp_path / "python"
    broken.write_text("#!/bin/sh\necho 'ImportError: no solver' >&2\nexit 1\n")
    broken.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(broken))
    solver = Solver()
    with pytest.raises(GridmendError, match=r"cannot start its solver.*ImportError: no solver"):
        solver.solve(STUDY, 0)
    solver.close()
