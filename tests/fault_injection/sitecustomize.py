"""Injects faults into every Python process that has this folder on its PYTHONPATH.

TEST_FAULTS names a folder. A file there named after a scenario says what befalls it; see `Faults`.
"""

import contextlib
import ctypes
import os
import signal
import sys
import time
from pathlib import Path


def _inject_into_solver(folder: Path) -> None:
    import gridmend.cases
    import gridmend.decisions.variants
    import gridmend.tasks.rows  # first, so that it keeps the real sampler

    sample, is_as_base = gridmend.cases.sample_scenario, gridmend.decisions.variants.is_as_base

    def meet_fault(index, prefix=""):
        with (folder / "begun").open("a") as log:
            log.write(f"{index} {os.getpid()} {os.getppid()}\n")
        order = folder / f"{prefix}{index}"
        fault = order.read_text() if order.exists() else None
        if fault == "raise":
            raise ZeroDivisionError("injected")
        if fault in ("crash", "crash once"):
            if fault == "crash once":
                order.unlink()
            ctypes.string_at(0)
        if fault == "hang":
            ctypes.PyDLL(None).sleep(3600)  # with the GIL held
        if fault == "kill worker":
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(3600)
        if fault == "chatter":
            os.write(1, b"a native solver's banner\n")
        if fault == "slow":
            time.sleep(2.5)
        while fault == "pause" and order.exists():
            time.sleep(0.05)

    def sample_with_fault(study, index):
        meet_fault(index)
        return sample(study, index)

    def check_with_fault(study, variant, case):
        meet_fault(variant.scenario, "variant ")
        return is_as_base(study, variant, case)

    gridmend.cases.sample_scenario = sample_with_fault
    gridmend.decisions.variants.is_as_base = check_with_fault


def _die_before_writing(prefix: str) -> None:
    """With the temporary file written, and not yet renamed."""
    replace = Path.replace

    def replace_or_die(self, target):
        if f"/lake/{prefix}" in Path(target).as_posix():
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(self, target)

    Path.replace = replace_or_die


def _swallow_a_signal(name: str, event: str, subject: str) -> None:
    """As a compiled module does, at the first import of this module or opening of this file."""
    sent = []

    def audit(audited, arguments):
        if audited == event and subject in str(arguments[0]) and not sent:
            sent.append(name)
            with contextlib.suppress(BaseException):
                signal.raise_signal(getattr(signal, name))

    sys.addaudithook(audit)


def _see_another_disk(root: str) -> None:
    from gridmend.storage.store import Store

    full_path = Store.full_path
    Store.full_path = lambda self, path: root + full_path(self, path)


if "TEST_FAULTS" in os.environ and "gridmend.tasks.solver_process" in sys.orig_argv:
    _inject_into_solver(Path(os.environ["TEST_FAULTS"]))
if "TEST_DIE_BEFORE_WRITING" in os.environ:
    _die_before_writing(os.environ["TEST_DIE_BEFORE_WRITING"])
if "TEST_SWALLOW" in os.environ:
    _swallow_a_signal(*os.environ.pop("TEST_SWALLOW").split())
if "TEST_OTHER_DISK" in os.environ:
    _see_another_disk(os.environ["TEST_OTHER_DISK"])
