"""`gridmend compare`: what changed between two runs of a study."""

import argparse

from gridmend.cli.common.lake_arguments import add_lake_argument, study_name
from gridmend.reports.compare import compare_runs
from gridmend.reports.compare_text import describe_comparison
from gridmend.storage import open_lake


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="the study's name, or its TOML file")
    parser.add_argument("first", metavar="RUN_A", help="the run to compare with")
    parser.add_argument("second", metavar="RUN_B", help="the run whose changes are shown")
    add_lake_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    lake = open_lake(arguments.lake)
    study = study_name(lake, arguments.study)
    first, second = lake.run(study, arguments.first), lake.run(study, arguments.second)
    print(describe_comparison(compare_runs(first, second)))
    return 0
