"""`gridmend import`: a feeder file to a case folder with a starter study."""

import argparse
import shlex
from pathlib import Path
from typing import get_args

from gridmend.cases import write_case
from gridmend.cases.files.text import refusal
from gridmend.cases.importers.common.placeholders import placeholder_generators
from gridmend.cases.importers.common.starter_study import STUDY_FILE, starter_study
from gridmend.cases.importers.formats import read_file
from gridmend.restoration.case import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="OpenDSS .dss, pandapower .json, MATPOWER .m or .xlsx")
    parser.add_argument("--to", required=True, metavar="FOLDER", help="where to write the case and study")
    parser.add_argument("--all-switchable", action="store_true", help="give every line and load a switch")
    parser.add_argument(
        "--model",
        choices=get_args(Model),
        help="the case's model (default: feeder for OpenDSS and for pandapower with switches, else paper)",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help=f"replace the case and {STUDY_FILE} that FOLDER holds"
    )


def run(arguments: argparse.Namespace) -> int:
    folder = Path(arguments.to)
    if not arguments.overwrite and folder.is_dir() and any(folder.iterdir()):
        raise refusal("the folder is not empty; choose another, or add --overwrite", str(folder))
    imported = read_file(arguments.file, all_switchable=arguments.all_switchable, model=arguments.model)
    study = starter_study(imported)
    write_case(imported.case, folder, overwrite=arguments.overwrite)
    (folder / STUDY_FILE).write_text(study, encoding="utf-8")

    print(f"{imported.account}\n\nWrote the case and {STUDY_FILE}, which loses the substation, to {folder}")
    if generators := placeholder_generators(imported.case):
        print("No local source can form an island, so the study adds generators. Replace them with yours:")
        for source in generators:
            print(f"  {source.name}: {source.p_max_kw:,g} kW at bus {source.bus}")
    print(f"Next:\n  gridmend restore {shlex.quote(str(folder))}")
    print(f"  gridmend run {shlex.quote(str(folder / STUDY_FILE))}")
    return 0
