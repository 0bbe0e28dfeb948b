"""`gridmend run`: run or resume a study, and report on it."""

import argparse
import shlex
import sys
from collections.abc import Callable, Sequence

from gridmend.cli.common.progress_bar import ProgressBar
from gridmend.cli.common.silence import silence_libraries
from gridmend.cli.common.study_console import (
    add_study_arguments,
    add_verbose_argument,
    print_result,
    shorten_start_and_exit,
)
from gridmend.flows import RunResult, run_study
from gridmend.restoration.errors import GridmendError, InputError

_REPEATED = ("lake", "scenarios", "seed", "methods", "workers", "scheduler", "wait")


def add_arguments(parser: argparse.ArgumentParser, default_run: str = "a new id") -> None:
    add_study_arguments(parser)
    parser.add_argument("--run", metavar="ID", help=f"name the run, or resume it (default: {default_run})")
    parser.add_argument("--seed", type=int, metavar="S", help="instead of the study's seed")
    parser.add_argument("--dashboard", action="store_true", help="serve Dask's dashboard, on loopback")
    add_verbose_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    return drive(arguments, "run", run_study)


def drive(
    arguments: argparse.Namespace, command: str, action: Callable[..., RunResult], options: Sequence[str] = ()
) -> int:
    """`options` are the command's own, which resuming must repeat."""
    if not arguments.verbose:
        silence_libraries()
    shorten_start_and_exit()
    bar = ProgressBar()

    def tell_how_to_resume() -> None:
        if bar.latest:
            resume = _resume_command(arguments, command, bar.latest.run_id, options)
            print(f"What was finished is kept. To resume:\n  {resume}", file=sys.stderr)

    arguments.stop.last_words = tell_how_to_resume
    try:
        with bar:
            result = action(
                arguments.study,
                lake=arguments.lake,
                run=arguments.run,
                scenarios=arguments.scenarios,
                seed=arguments.seed,
                methods=arguments.methods,
                workers=arguments.workers,
                scheduler=arguments.scheduler,
                wait_s=arguments.wait,
                dashboard=arguments.dashboard,
                on_progress=bar.show,
            )
    except GridmendError as error:
        if not isinstance(error, InputError) and not arguments.stop.requested:
            tell_how_to_resume()
        raise
    return print_result(result)


def _resume_command(arguments: argparse.Namespace, command: str, run_id: str, own: Sequence[str]) -> str:
    options = {"run": run_id} | {
        name.replace("_", "-"): getattr(arguments, name) for name in (*own, *_REPEATED)
    }
    words = ["gridmend", command, arguments.study]
    for name, value in options.items():
        if value is not None:
            words += [f"--{name}={value}"] if str(value).startswith("-") else [f"--{name}", str(value)]
    return shlex.join(words)
