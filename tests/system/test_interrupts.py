import os
import random
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from runs_support import lake_rows, wait_until
from storage_support import assert_whole

pytestmark = pytest.mark.system

INTERRUPTS = int(os.environ.get("TEST_INTERRUPTS", 3))
STAGES = ("", "solving", "writing the report")


def assert_interrupted(result):
    assert (result.returncode, result.stderr.splitlines()[-1:]) == (130, ["gridmend: interrupted"]), (
        result.stderr
    )
    assert "Traceback" not in result.stderr, result.stderr


def test_ctrl_c_and_sigterm_stop_cleanly_and_say_how_to_resume(box, undisturbed):
    box.faults.set(7, "pause")
    words = ["gridmend", "run", "small.toml", "--workers", "1"]
    for attempt, stop in enumerate([lambda pid: os.killpg(pid, signal.SIGINT), lambda pid: os.kill(pid, 15)]):
        driver = box.start(*words)
        wait_until(lambda n=attempt: box.faults.scenarios_begun().count(7) > n, "the paused scenario")
        family = box.descendants(driver)
        stop(driver.pid)
        result = box.finish(driver)
        assert_interrupted(result)
        *progress, hint, command, _ = result.stderr.splitlines()
        assert all("/12 " in line for line in progress[1:]), result.stderr
        assert "To resume" in hint
        box.wait_until_gone(family)
        words = shlex.split(command)

    box.faults.clear()
    assert box.finish(box.start(*words)).returncode == 0
    assert box.faults.scenarios_begun() == list(range(7, 12))
    assert_whole(box.lake, undisturbed)


@pytest.mark.parametrize("lost", ["SIGINT import pandas", "SIGTERM open report.md"])
def test_a_signal_that_a_library_swallows_stops_the_run(box, lost):
    assert_interrupted(box.finish(box.start_run("--workers", "1", TEST_SWALLOW=lost)))


def test_a_script_gets_an_interrupt_that_a_library_swallowed(box):
    program = "from gridmend.flows import run_study; run_study('small.toml', workers=1); print('went on')"
    result = box.finish(box.start(sys.executable, "-c", program, TEST_SWALLOW="SIGINT open report.md"))
    assert (result.returncode, result.stdout) == (-signal.SIGINT, ""), result.stderr


def test_interrupts_at_random_times_all_stop_the_run_and_it_resumes_whole(box):
    """Each attempt extends the run. The stages take turns, or the start would get most of the interrupts."""
    draw, scenarios, stops_s = random.Random(1), 12, []
    driver = box.start_run()
    times_s = [reached(driver, stage) for stage in STAGES]
    box.succeed(driver)
    lengths_s = np.diff([*times_s, time.monotonic()])
    while len(stops_s) < INTERRUPTS:
        scenarios, turn = scenarios + 4, len(stops_s) % len(STAGES)
        driver = box.start_run("--scenarios", scenarios)
        reached(driver, STAGES[turn])
        try:
            driver.wait(draw.uniform(0, lengths_s[turn]))
        except subprocess.TimeoutExpired:
            family = box.descendants(driver)
            # Held still, so that it cannot finish between the look at its output and the signal.
            os.kill(driver.pid, signal.SIGSTOP)
            wait_until(lambda d=driver: state_of(d.pid) in "TZ", "it to stand still")
            if unfinished := not driver.logs[0].read_text():
                os.killpg(driver.pid, draw.choice([signal.SIGINT, signal.SIGINT, signal.SIGTERM]))
            os.kill(driver.pid, signal.SIGCONT)
            began = time.monotonic()
            result = box.finish(driver)
            if unfinished:
                stops_s.append(time.monotonic() - began)
                assert_interrupted(result)
            box.wait_until_gone(family)
    print(f"{len(stops_s)} interrupts; the slowest stop took {max(stops_s):.1f} s")

    box.run("--scenarios", scenarios)
    box.run("--scenarios", scenarios, "--lake", "undisturbed")
    assert_whole(box.lake, lake_rows(box.folder / "undisturbed"))


def reached(driver, stage):
    wait_until(lambda: stage in driver.logs[1].read_text() if stage else catches_sigterm(driver.pid), stage)
    return time.monotonic()


def status_of(pid, field):
    with open(f"/proc/{pid}/status") as lines:
        return next(line.split()[1] for line in lines if line.startswith(f"{field}:"))


def state_of(pid):
    return status_of(pid, "State")


def catches_sigterm(pid):
    return int(status_of(pid, "SigCgt"), 16) >> (signal.SIGTERM - 1) & 1
