"""`gridmend run`: run or resume a study, and report on it."""

import argparse
import shlex
import sys

from gridmend.cli.progress_bar import ProgressBar
from gridmend.cli.study_console import (
    add_study_arguments,
    add_verbose_argument,
    print_result,
    shorten_start_and_exit,
    silence_libraries,
)
from gridmend.flows import run_study
from gridmend.restoration.errors import GridmendError, InputError

_REPEATED = ("lake", "scenarios", "seed", "methods", "workers", "scheduler", "wait")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)
    parser.add_argument("--run", metavar="ID", help="name the run, or resume it (default: a new id)")
    parser.add_argument("--seed", type=int, metavar="S", help="instead of the study's seed")
    parser.add_argument("--dashboard", action="store_true", help="serve Dask's dashboard, on loopback")
    add_verbose_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    if not arguments.verbose:
        silence_libraries()
    shorten_start_and_exit()
    bar = ProgressBar()

    def tell_how_to_resume() -> None:
        if bar.latest:
            command = _resume_command(arguments, bar.latest.run_id)
            print(f"What was finished is kept. To resume:\n  {command}", file=sys.stderr)

    arguments.stop.last_words = tell_how_to_resume
    try:
        with bar:
            result = run_study(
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


def _resume_command(arguments: argparse.Namespace, run_id: str) -> str:
    options = {"run": run_id} | {name: getattr(arguments, name) for name in _REPEATED}
    words = ["gridmend", "run", arguments.study]
    for name, value in options.items():
        if value is not None:
            words += [f"--{name}={value}"] if str(value).startswith("-") else [f"--{name}", str(value)]
    return shlex.join(words)
