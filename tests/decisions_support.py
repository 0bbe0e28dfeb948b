"""Runs with alternatives, solved in this process."""

import tomli_w
from reports_support import make_run, solve

from gridmend.decisions.adviser import Adviser
from gridmend.decisions.comparison import write_comparison
from gridmend.storage import open_lake
from gridmend.storage.variants import record_variants
from gridmend.tasks.solver_process import solve_variant

DIESEL = {"source": "mill diesel", "kind": "generator", "bus": "e", "p_max_kw": 700}


def listed(*alternatives):
    """As TOML. Each is a dict, and costs 1 unless it says otherwise."""
    return "".join(
        "\n[[alternatives]]\n" + tomli_w.dumps({"cost": 1} | each).replace("[[", "[[alternatives.")
        for each in alternatives
    )


def decide(lake, study, question=None, solver=solve_variant):
    """The run, resumed if the lake has it, and the rows of the variants that this call had to solve."""
    if open_lake(lake).runs(study.name):
        run = open_lake(lake).start_run(study, "one")
    else:
        run = make_run(lake, study, plans=solve)
    solved = []

    def solve_all(variants, _):
        rows = [solver(run.study, each) for each in variants]
        record_variants(run, rows)
        solved.extend(rows)

    Adviser(run, solve_all).answer(question)
    write_comparison(run)
    return run, solved


def by_name(run, table="alternatives"):
    return {row["alternative"]: row for row in run.read(table).to_pylist()}
