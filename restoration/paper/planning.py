"""Plans under the paper's model: by each of several methods, or on a given tree."""

import time
from collections.abc import Sequence

from gridmend.restoration.case import Case, Line
from gridmend.restoration.errors import GridmendError, InputError, Problem, refuse_unknown
from gridmend.restoration.network.part import Part, energised_parts
from gridmend.restoration.network.topology import loops_among
from gridmend.restoration.options import Options
from gridmend.restoration.paper.methods.methods import METHODS, Choice
from gridmend.restoration.paper.methods.outcomes import plan_of
from gridmend.restoration.paper.methods.workbench import Workbench
from gridmend.restoration.paper.model.engines import engine_for
from gridmend.restoration.paper.search.master import cannot_be_energised
from gridmend.restoration.plan import Plan


def run_methods(case: Case, methods: Sequence[str], options: Options) -> dict[str, Plan | GridmendError]:
    benches = _benches(energised_parts(case), options)
    for bench in benches:
        fixed = [line for line in bench.part.lines if not line.switchable]
        _refuse_loops(bench.part, fixed, "has no switch")
    choices: dict[str, list[Choice]] = {}
    outcomes: dict[str, Plan | GridmendError] = {}
    for method in (name for name in METHODS if name in methods):
        _start_clock(benches, options.time_limit_for(method, case.periods))
        try:
            choices[method] = [METHODS[method](bench) for bench in benches]
        except GridmendError as error:
            outcomes[method] = error
    _start_clock(benches, options.time_limit_for("ih", case.periods))
    for index, bench in enumerate(benches):
        bench.share_service([tree for chosen in choices.values() for tree in chosen[index].trees])
    for method, chosen in choices.items():
        try:
            outcomes[method] = plan_of(case, method, list(zip(benches, chosen, strict=True)))
        except GridmendError as error:
            outcomes[method] = error
    return {method: outcomes[method] for method in methods}


def on_given_tree(case: Case, opened: set[str], options: Options) -> Plan:
    lines = {line.name: line for line in case.lines}
    refuse_unknown("line", sorted(opened), lines)
    if stuck := [
        line
        for line in case.lines
        if line.name in opened and not (line.switchable or line.normally_open or line.damaged)
    ]:
        raise InputError(Problem(f"line {line.name!r} has no switch, so it cannot open") for line in stuck)
    benches = _benches(energised_parts(case, opened), options)
    _start_clock(benches, options.time_limit_for("ih", case.periods))
    for bench in benches:
        _refuse_loops(bench.part, bench.part.lines, "is still closed")
        bench.pick_up(frozenset())
    return plan_of(case, "given", [(bench, Choice((frozenset(),), 0.0)) for bench in benches], opened)


def _benches(parts: list[Part], options: Options) -> list[Workbench]:
    engine = engine_for(options)
    return [Workbench(part, engine, options) for part in parts if not cannot_be_energised(part)]


def _start_clock(benches: list[Workbench], seconds: float) -> None:
    for bench in benches:
        bench.deadline = time.monotonic() + seconds


def _refuse_loops(part: Part, closed: Sequence[Line], fault: str) -> None:
    if part.loops and closed and (loops := loops_among(part.case, closed)):
        raise InputError(Problem(f"the loop of lines {', '.join(loop)} {fault}") for loop in loops)
