"""Ctrl-C while a solver that catches it is at work."""

import signal
import sys

import psutil
import pytest
from runs_support import wait_until

pytestmark = pytest.mark.system

PROGRAM = """
import pathlib, signal, sys
import ecos
from gridmend.cli.main import main

solving, solve = pathlib.Path("solving"), ecos.solve

def solve_until_interrupted(*arguments, **options):
    solving.touch()
    while True:
        result = solve(*arguments, **options)
        if result["info"]["exitFlag"] == -4 or signal.SIGINT in signal.sigpending():
            return result

if "misocp" in sys.argv:
    import pyscipopt.scip

    class Model(pyscipopt.scip.Model):
        def optimize(self):
            solving.touch()
            super().optimize()

    pyscipopt.scip.Model = pyscipopt.Model = Model
else:
    ecos.solve = solve_until_interrupted
sys.exit(main(["restore", *sys.argv[1:]]))
"""


@pytest.mark.parametrize(
    "words",
    [
        "baran-wu-32",
        "baran-wu-32 --engine cvxpy",
        "baran-wu-33 --method misocp --gap 0",
    ],
)
def test_ctrl_c_inside_a_solver_is_no_result(box, words):
    process = box.start(sys.executable, "-c", PROGRAM, *words.split(), OPENBLAS_NUM_THREADS="1")
    wait_until((box.folder / "solving").exists, "the solver")
    times = psutil.Process(process.pid).cpu_times
    began_s = times().user
    wait_until(lambda: times().user > began_s + 0.1, "the solver to get going")
    process.send_signal(signal.SIGINT)
    result = box.finish(process)
    # SCIP says on its own that it caught the signal.
    said = [line for line in result.stderr.splitlines() if not line.startswith("pressed CTRL-C")]
    assert (result.returncode, said) == (130, ["gridmend: interrupted"]), result.stdout
