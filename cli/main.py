"""The `gridmend` command: finds the subcommand, and turns errors into messages and exit statuses."""

import argparse
import contextlib
import importlib
import io
import sys
from collections.abc import Sequence

from gridmend.cli.common.stopping import Stop, signals_blocked

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2

# Each command is the module `gridmend.cli.<name>_command`, with `add_arguments(parser)` and `run(arguments)`.
COMMANDS = {
    "cases": "list the bundled cases and studies",
    "restore": "make one restoration plan",
    "run": "run or resume a study, and report on it",
    "advise": "choose the alternatives to build within a budget, or propose some",
    "report": "write the report of a run from the lake",
    "scenario": "write one scenario of a study as a case",
    "import": "turn an OpenDSS, pandapower, MATPOWER or Excel file into a case",
    "runs": "list the runs in a lake",
    "compare": "show what changed between two runs",
    "schedule": "run a study on a cron schedule",
}


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        prog="gridmend", description="Restoration plans and studies for damaged distribution networks."
    )
    parser.add_argument("--version", action="version", version=f"gridmend {version('gridmend')}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the chosen command is imported, so `restore` does not wait for Prefect.
        if words and words[0] == name:
            command = importlib.import_module(f"gridmend.cli.{name}_command")
            command.add_arguments(subparser)
            subparser.set_defaults(command=command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    stop = Stop()
    try:
        # Prefect has its own way to stop a schedule, and waits for the night that is running.
        with contextlib.nullcontext() if words[:1] == ["schedule"] else stop.ensured():
            return _run(words, stop)
    except KeyboardInterrupt:
        return stop.report()


def _run(words: Sequence[str], stop: Stop) -> int:
    # The slow imports are here, where Ctrl-C is already taken care of.
    with signals_blocked():
        from gridmend.restoration.errors import GridmendError, InputError

        parser = _parser(words)
    try:
        arguments = parser.parse_args(words, argparse.Namespace(stop=stop))
        return int(arguments.command.run(arguments))
    except BrokenPipeError:
        return EXIT_FAILED
    except (GridmendError, OSError) as error:
        if stop.requested:
            raise
        print(f"gridmend: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED


if __name__ == "__main__":
    sys.exit(main())
