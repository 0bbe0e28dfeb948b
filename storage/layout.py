"""Where things are in a lake. Names are percent-encoded, as Hive readers expect, so any text is safe."""

import re
from dataclasses import dataclass
from urllib.parse import quote

from gridmend.restoration.errors import InputError

MANIFESTS = "manifests"
REPORTS = "reports"
PENDING = "_pending"
PART_NAME = re.compile(r"part-(\d+)\.parquet")
_MAX_FOLDER_NAME = 200


def folder_name(name: str, what: str) -> str:
    if not name.strip() or not name.isprintable():
        raise InputError(f"the {what} {name!r} is empty or holds control characters")
    encoded = quote(name, safe="")
    if len(encoded) > _MAX_FOLDER_NAME:
        raise InputError(f"the {what} {name!r} is too long for a folder name")
    # A leading dot would hide the folder, or leave the lake.
    return "%2E" + encoded[1:] if encoded.startswith(".") else encoded


def part_name(part: int) -> str:
    return f"part-{part:05d}.parquet"


@dataclass(frozen=True)
class RunLayout:
    """Paths of one run, relative to the lake."""

    study_folder: str
    run_folder: str

    @classmethod
    def of(cls, study_name: str, run_id: str) -> "RunLayout":
        return cls(folder_name(study_name, "study name"), folder_name(run_id, "run id"))

    def table(self, table: str) -> str:
        return f"{table}/study={self.study_folder}/run={self.run_folder}"

    def report(self, file_name: str) -> str:
        return f"{REPORTS}/{self.study_folder}/{self.run_folder}/{file_name}"

    @property
    def manifest(self) -> str:
        return f"{MANIFESTS}/{self.study_folder}/{self.run_folder}/manifest.json"

    def pending(self, kind: str) -> str:
        """A folder of working files, which no reader of the tables sees."""
        return f"{PENDING}/{self.study_folder}/{self.run_folder}/{kind}"
