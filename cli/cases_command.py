"""`gridmend cases`: the bundled cases and studies."""

import argparse
from collections.abc import Sequence

from gridmend.cases import load_case, load_study
from gridmend.cases.bundled import CASE_DESCRIPTIONS, bundled_studies


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has none."""


def run(arguments: argparse.Namespace) -> int:
    cases: list[Sequence[object]] = [("Case", "Buses", "Lines", "Loads", "kW", "Periods", "What it is")]
    for name, description in CASE_DESCRIPTIONS.items():
        case = load_case(name)
        total_kw = round(sum(load.p_kw for load in case.loads))
        cases.append(
            (name, len(case.buses), len(case.lines), len(case.loads), total_kw, case.periods, description)
        )
    studies: list[Sequence[object]] = [("Study", "Case", "Scenarios", "What it is")]
    for study in map(load_study, bundled_studies()):
        studies.append((study.name, study.case.name, study.scenarios, study.description))
    print(_table(cases), _table(studies), sep="\n\n")
    return 0


def _table(rows: Sequence[Sequence[object]]) -> str:
    columns = []
    for cells in zip(*rows, strict=True):
        texts = [f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells]
        align = str.rjust if isinstance(cells[-1], int) else str.ljust
        columns.append([align(text, max(map(len, texts))) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
