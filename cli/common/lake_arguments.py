"""Arguments that the commands on a lake share."""

import argparse
import os

from gridmend.cases import load_study
from gridmend.storage import Lake
from gridmend.storage.layout import MANIFESTS, folder_name


def add_lake_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--lake", default="lake", metavar="URL", help="a folder or an object-store URL (default: ./lake)"
    )


def study_name(lake: Lake, name_or_path: str) -> str:
    """The name under which the lake keeps a study that the user gave by its name or its file."""
    if os.path.exists(name_or_path) and (
        os.path.isfile(name_or_path)
        or folder_name(name_or_path, "study") not in lake.store.folders(MANIFESTS)
    ):
        return load_study(name_or_path).name
    return name_or_path
