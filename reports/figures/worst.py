"""The scenarios that deserve a closer look, and the commands that replay them."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import pyarrow.compute as pc

from gridmend.reports.figures.results import plans_by_method
from gridmend.reports.figures.schemas import Row
from gridmend.reports.tolerances import ROUNDING
from gridmend.storage.run import Run

WORST_FOR_SERVICE = 5
WORST_FOR_EACH_METHOD = 2
MOST_FAILURE_KINDS = 10


@dataclass
class Failure:
    """All the results that ended in one error."""

    error: str
    count: int
    scenario: int
    method: str
    command: str


def worst_rows(run: Run, results: pd.DataFrame, planning_method: str | None) -> Iterator[Row]:
    for method, plans in plans_by_method(results):
        rankings = {"sigma": plans[plans["sigma"] > ROUNDING].nlargest(WORST_FOR_EACH_METHOD, "sigma")}
        if method == planning_method:
            short = plans[plans["weighted_service"] < 1 - ROUNDING]
            rankings["service"] = short.nsmallest(WORST_FOR_SERVICE, "weighted_service")
        for ranking, worst in rankings.items():
            for row in worst.to_dict("records"):
                yield row | {"ranking": ranking, "command": replay_command(run, row["scenario"], method)}


def failures(run: Run) -> list[Failure]:
    """The first few distinct errors, the commonest first."""
    found: dict[str, Failure] = {}
    for piece in run.scan("results", ["scenario", "method", "error"]):
        for row in piece.filter(pc.is_valid(piece["error"])).to_pylist():
            error, scenario, method = row["error"], row["scenario"], row["method"]
            if error in found:
                found[error].count += 1
            elif len(found) < MOST_FAILURE_KINDS:
                found[error] = Failure(error, 1, scenario, method, replay_command(run, scenario, method))
    return sorted(found.values(), key=lambda failure: -failure.count)


def replay_command(run: Run, scenario: int, method: str) -> str:
    """It draws the scenario from the run's manifest, so it holds after the study's file has changed."""
    study, folder = run.study, f"scenario-{scenario}"
    export = ["gridmend", "scenario", study.name, str(scenario)]
    export += [*_option("--lake", run.store.location), *_option("--run", run.id), "--to", folder]
    if study.name.startswith("-"):
        export = [*export[:2], *export[4:], "--", *export[2:4]]
    restore = ["gridmend", "restore", folder, "--method", method]
    if study.options.gap is not None:
        restore += ["--gap", repr(study.options.gap)]
    if study.options.node_limit is not None:
        restore += ["--node-limit", str(study.options.node_limit)]
    if study.options.time_limit_s is not None:
        restore += ["--time-limit", repr(study.options.time_limit_s)]
    if study.options.engine != "direct":
        restore += ["--engine", study.options.engine]
    return f"{shlex.join(export)} && {shlex.join([*restore, '--html', f'{folder}.html'])}"


def _option(flag: str, value: str) -> list[str]:
    return [f"{flag}={value}"] if value.startswith("-") else [flag, value]
