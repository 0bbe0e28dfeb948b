"""A case by name or path."""

import os

from gridmend.cases.bundled import bundled_cases, bundled_studies, locate
from gridmend.cases.files.columns import SETTINGS_FILE
from gridmend.cases.models import refuse_unknown_model
from gridmend.cases.reading import read_case
from gridmend.restoration.case import Case, Model


def load_case(name_or_path: str | os.PathLike[str], *, model: Model | None = None) -> Case:
    """Reads a bundled case, a folder of tables or an xlsx workbook. A study stands for its case.

    `model` overrides that of the case or study, before a study's changes are made.
    Raises `InputError` with every fault. Doubts are logged as warnings on the `gridmend.cases` logger.
    """
    refuse_unknown_model(model)
    path = locate(name_or_path, bundled_cases() | bundled_studies(), "case")
    if path.is_file() and path.suffix.lower() == ".toml" and path.name.lower() != SETTINGS_FILE:
        from gridmend.cases.studies.study import read_study  # late, because it brings in pydantic

        return read_study(path, model).case
    return read_case(path, model)
