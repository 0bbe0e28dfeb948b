"""A case by name or path."""

import os

from gridmend.cases.bundled import bundled_cases, bundled_studies, locate
from gridmend.cases.files.columns import SETTINGS_FILE
from gridmend.cases.reading import read_case
from gridmend.restoration.case import Case


def load_case(name_or_path: str | os.PathLike[str]) -> Case:
    """Reads a bundled case, a folder of tables or an xlsx workbook. A study stands for its case.

    Raises `InputError` with every fault. Doubts are logged as warnings on the `gridmend.cases` logger.
    """
    path = locate(name_or_path, bundled_cases() | bundled_studies(), "case")
    if path.is_file() and path.suffix.lower() == ".toml" and path.name.lower() != SETTINGS_FILE:
        from gridmend.cases.studies.study import load_study  # late, because it brings in pydantic

        return load_study(path).case
    return read_case(path)
