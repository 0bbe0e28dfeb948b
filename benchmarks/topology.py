"""IH on the direct engine against cvxpy and ECOS rebuilt for each cut, from the case to the tree."""

import numpy as np

from benchmarks.timing import scenarios, speed_up, spread, table, timed
from gridmend.restoration import Case, Options
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.methods.heuristics import iterative_heuristic
from gridmend.restoration.paper.model.engines import Engine, engine_for

SCENARIOS = {"paper-32": 200, "paper-123": 200, "paper-62": 40, "paper-62-solar": 40, "paper-thermal": 100}


def _tree(case: Case, engine: Engine) -> set[int]:
    (part,) = energised_parts(case)
    return set(iterative_heuristic(part, engine.mesh(part)))


def _first_flows_kw(case: Case, engine: Engine) -> np.ndarray:
    (part,) = energised_parts(case)
    return engine.mesh(part)(frozenset()) * part.base_kw


def measure(quick: bool) -> list[str]:
    direct, baseline = engine_for(Options()), engine_for(Options(engine="cvxpy", solver="ECOS"))
    rows = []
    for study, count in SCENARIOS.items():
        cases = scenarios(study, 2 if quick else count)
        direct_s, baseline_s, same, worst_kw = [], [], 0, 0.0
        for case in cases:
            worst_kw = max(
                worst_kw, np.abs(_first_flows_kw(case, baseline) - _first_flows_kw(case, direct)).max()
            )
        for case in cases:
            (ours_s, ours), (theirs_s, theirs) = timed(_tree, case, direct), timed(_tree, case, baseline)
            direct_s.append(ours_s)
            baseline_s.append(theirs_s)
            same += ours == theirs
        times = (spread(direct_s), spread(baseline_s), speed_up(baseline_s, direct_s))
        rows.append((f"`{study}`", *times, f"{same} of {len(cases)}", f"{worst_kw:.3f} kW"))
    return table(
        ("Study", "`direct`", "cvxpy + ECOS", "Times faster", "Same tree", "Largest flow difference"), rows
    )
