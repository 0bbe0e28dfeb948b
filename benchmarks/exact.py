"""`exact` against `misocp` on SCIP at the same gap, each from the case to a checked plan."""

from benchmarks.timing import scenarios, speed_up, spread, table, timed
from gridmend.restoration import Options, Status, restore

SCENARIOS = 15


def measure(quick: bool) -> list[str]:
    limit = Options(time_limit_s=1 if quick else None)
    runs = [
        (*timed(restore, case, "exact"), *timed(restore, case, "misocp", options=limit))
        for case in scenarios("paper-32", 1 if quick else SCENARIOS)
    ]
    exact_s, ours, misocp_s, theirs = zip(*runs, strict=True)
    lead = max(
        (their.objective - our.objective) / our.objective for our, their in zip(ours, theirs, strict=True)
    )
    proven = (sum(plan.status == Status.OPTIMAL for plan in plans) for plans in (ours, theirs))
    row = (f"`paper-32`, {len(runs)}", spread(exact_s), spread(misocp_s), speed_up(misocp_s, exact_s))
    header = (
        "Scenarios",
        "`exact`",
        "`misocp`",
        "Times faster",
        "Proven by each",
        "`misocp`'s largest lead in f",
    )
    return table(header, [(*row, " and ".join(map(str, proven)), f"{lead:.1e}")])
