"""`gridmend scenario`: one scenario of a study, as a case of its own."""

import argparse
import shlex
from dataclasses import replace

from gridmend.cases import Study, load_study, sample_scenario, write_case
from gridmend.cases.files.limits import MAX_NAME_LENGTH
from gridmend.restoration.errors import InputError
from gridmend.restoration.options import Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a bundled name or a TOML file; with --run, its name")
    parser.add_argument("index", metavar="K", type=int, help="the scenario's number, from 0")
    parser.add_argument("--to", required=True, metavar="FOLDER", help="where to write the case")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--seed", type=int, metavar="S", help="instead of the study's seed")
    source.add_argument("--run", metavar="ID", help="take the study, case and seed that this run stored")
    parser.add_argument("--lake", metavar="URL", help="the lake that holds --run (default: ./lake)")
    parser.add_argument(
        "--alternative", action="append", default=[], metavar="NAME", help="with this built; may be repeated"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a case that FOLDER already holds")


def run(arguments: argparse.Namespace) -> int:
    if arguments.lake is not None and arguments.run is None:
        raise InputError("--lake needs --run; `gridmend runs` lists the runs")
    study = (
        _stored_study(arguments)
        if arguments.run is not None
        else load_study(arguments.study, seed=arguments.seed)
    )
    scenario = sample_scenario(study, arguments.index, alternatives=arguments.alternative)
    label = f", scenario {scenario.index}, seed {study.seed}" + ", upgraded" * bool(arguments.alternative)
    name = study.name[: MAX_NAME_LENGTH - len(label)] + label
    write_case(replace(scenario.case, name=name), arguments.to, overwrite=arguments.overwrite)
    print(f"Wrote {name}. Plan it with:\n  {_restore_command(arguments.to, study.options)}")
    return 0


def _restore_command(folder: str, options: Options) -> str:
    words = ["gridmend", "restore", f"./{folder}" if folder.startswith("-") else folder]
    for flag, name in (("--gap", "gap"), ("--time-limit", "time_limit_s"), ("--engine", "engine")):
        if (value := getattr(options, name)) != getattr(Options(), name):
            words += [flag, str(value)]
    return shlex.join(words)


def _stored_study(arguments: argparse.Namespace) -> Study:
    # Late, because they bring in pyarrow.
    from gridmend.cli.common.lake_arguments import study_name
    from gridmend.storage import open_lake

    lake = open_lake(arguments.lake or "lake")
    return lake.run(study_name(lake, arguments.study), arguments.run).study
