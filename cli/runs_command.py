"""`gridmend runs`: the runs in a lake, and how complete they are."""

import argparse

from gridmend.cli.common.lake_arguments import add_lake_argument, study_name
from gridmend.storage import Run, open_lake
from gridmend.storage.progress import progress_of

_HEADER = ("study", "run", "started (UTC)", "seed", "scenarios", "failed", "state")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", metavar="STUDY", help="only this study: its name or TOML file")
    add_lake_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    lake = open_lake(arguments.lake)
    name = None if arguments.study is None else study_name(lake, arguments.study)
    rows = [_row(each) for each in lake.runs(name)]
    if not rows:
        print(f"No runs{f' of {name}' if name else ''} in {lake.store.location}")
        return 0
    widths = [max(map(len, column)) for column in zip(_HEADER, *rows, strict=True)]
    for row in (_HEADER, *rows):
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    return 0


def _row(run: Run) -> tuple[str, ...]:
    progress = progress_of(run)
    if progress.missing or progress.unpublished:
        state = "unfinished"
    else:
        state = "complete with failures" if progress.failed else "complete"
    return (
        run.study.name,
        run.id,
        f"{run.manifest.created:%Y-%m-%d %H:%M}",
        str(run.study.seed),
        f"{progress.planned - progress.missing}/{progress.planned}",
        str(progress.failed),
        state,
    )
