"""A run's alternatives, advice and proposals, as the lake has them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import tomli_w

from gridmend.cases import Study
from gridmend.cases.studies.alternatives.upgrades import Upgrade, upgrade_of
from gridmend.cases.studies.study_file import Alternative
from gridmend.reports.figures.schemas import Row
from gridmend.storage.decision_schemas import WEIGHTED
from gridmend.storage.run import Run

MOST_PROPOSALS = 10


@dataclass(frozen=True)
class Decision:
    study: Study
    ranked: list[Row]
    """The alternatives, or else the proposals that help. The one that avoids most is first."""
    advice: list[Row]
    """For each budget, the latest first."""
    proposals_tried: int | None
    """None where the study has alternatives of its own."""
    failed: int
    """Variants without a plan."""

    @classmethod
    def of(cls, run: Run) -> "Decision | None":
        table = "alternatives" if run.study.alternatives else "proposals"
        if not run.parts(table):
            return None
        rows, advice = (_with_nan(run.read(name).to_pylist()) for name in (table, "advice"))
        failed = sum(row["failed"] for row in (*rows, *advice[-1:]))
        ranked = sorted(rows, key=lambda row: -row[WEIGHTED.avoided] if row["scenarios"] else math.inf)
        if table == "alternatives":
            return cls(run.study, ranked, advice[::-1], None, failed)
        helpful = [row for row in ranked if row[WEIGHTED.avoided] > 0][:MOST_PROPOSALS]
        return cls(run.study, helpful, [], len(rows), failed)

    @property
    def is_proposed(self) -> bool:
        return self.proposals_tried is not None

    @property
    def base_weighted_hours(self) -> float:
        """The base's mean loss."""
        fullest = max(self.ranked, key=lambda row: row["scenarios"])
        return float(fullest[WEIGHTED.lost] + fullest[WEIGHTED.avoided])

    @property
    def numbers(self) -> dict[str, int]:
        """By name: the number that stands for it in the table, the chart and the map."""
        return {row["alternative"]: number for number, row in enumerate(self.ranked, start=1)}

    def upgrades(self) -> list[Upgrade]:
        """In the order of `ranked`."""
        stated = [Alternative(**each) for each in self._proposed()] or self.study.alternatives
        by_name = {each.name: each for each in stated}
        return [upgrade_of(self.study.case, by_name[row["alternative"]]) for row in self.ranked]

    def proposals_toml(self) -> str:
        """To paste at the end of the study file."""
        return "\n".join(
            "[[alternatives]]\n"
            f"{tomli_w.dumps({'name': each['name']})}"
            "cost = 0  # price it\n"
            f"{key} = [{tomli_w.dumps({'x': each[key][0]}).removeprefix('x = ').rstrip()}]\n"
            for each in self._proposed()
            for key in each.keys() - {"name", "cost"}
        )

    def _proposed(self) -> list[Row]:
        rows = self.ranked if self.is_proposed else []
        return [{"name": row["alternative"], "cost": 0, row["kind"]: [row["line"]]} for row in rows]


def _with_nan(rows: Iterable[Row]) -> list[Row]:
    return [{name: math.nan if value is None else value for name, value in row.items()} for row in rows]
