"""`gridmend report`: write the report of a run from the lake."""

import argparse

from gridmend.cli.common.lake_arguments import add_lake_argument, study_name
from gridmend.cli.common.silence import silence_libraries
from gridmend.cli.common.study_console import (
    add_verbose_argument,
    print_result,
    shorten_start_and_exit,
)
from gridmend.flows import summarise_run
from gridmend.storage import open_lake


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a study's name or its TOML file")
    add_lake_argument(parser)
    parser.add_argument("--run", metavar="ID", help="the run (default: the study's latest)")
    add_verbose_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    if not arguments.verbose:
        silence_libraries()
    shorten_start_and_exit()
    name = study_name(open_lake(arguments.lake), arguments.study)
    return print_result(summarise_run(name, lake=arguments.lake, run=arguments.run))
