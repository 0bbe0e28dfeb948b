"""One plan, or one for each of several methods."""

import time
from collections.abc import Iterable, Sequence

from threadpoolctl import ThreadpoolController

from gridmend.restoration.case import Case
from gridmend.restoration.engines import engine_for
from gridmend.restoration.errors import GridmendError, InputError, NoPlanError, Problem, refuse_unknown
from gridmend.restoration.master import cannot_be_energised
from gridmend.restoration.methods import METHODS, Choice
from gridmend.restoration.options import Options, within_gap
from gridmend.restoration.part import Part, energised_parts
from gridmend.restoration.plan import Comparison, Cut, Plan, Status
from gridmend.restoration.readout import PartPlan, read_out
from gridmend.restoration.workbench import Workbench

_THREADS = ThreadpoolController()


def restore(
    case: Case, method: str = "ih", *, open_lines: Iterable[str] | None = None, options: Options | None = None
) -> Plan:
    """The plan that `method` makes, or with `open_lines` the best plan on that tree."""
    with _THREADS.limit(limits=1):
        if open_lines is not None:
            return _on_given_tree(case, set(open_lines), options or Options())
        outcome = _run_methods(case, [method], options or Options())[method]
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def compare_methods(case: Case, methods: Sequence[str], options: Options | None = None) -> Comparison:
    """A plan from each method. They share their work and their bound, and one's failure spares the rest."""
    with _THREADS.limit(limits=1):
        outcomes = _run_methods(case, methods, options or Options())
    return Comparison(
        plans={method: plan for method, plan in outcomes.items() if isinstance(plan, Plan)},
        errors={method: str(error) for method, error in outcomes.items() if not isinstance(error, Plan)},
    )


def _run_methods(case: Case, methods: Sequence[str], options: Options) -> dict[str, Plan | GridmendError]:
    refuse_unknown("method", methods, METHODS)
    benches = _benches(energised_parts(case), options)
    for bench in benches:
        _refuse_loop(
            bench.part,
            [index for index, line in enumerate(bench.part.lines) if line.switchable],
            "has no switch",
        )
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
            plans = [_part_plan(bench, choice) for bench, choice in zip(benches, chosen, strict=True)]
            outcomes[method] = read_out(case, method, _status(case, plans, options), plans, set())
        except GridmendError as error:
            outcomes[method] = error
    return {method: outcomes[method] for method in methods}


def _on_given_tree(case: Case, opened: set[str], options: Options) -> Plan:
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
        _refuse_loop(bench.part, [], "is still closed")
        bench.pick_up(frozenset())
    plans = [_part_plan(bench, Choice((frozenset(),), 0.0)) for bench in benches]
    return read_out(case, "given", _status(case, plans, options), plans, opened)


def _benches(parts: list[Part], options: Options) -> list[Workbench]:
    engine = engine_for(options)
    return [Workbench(part, engine, options) for part in parts if not cannot_be_energised(part)]


def _start_clock(benches: list[Workbench], seconds: float) -> None:
    for bench in benches:
        bench.deadline = time.monotonic() + seconds


def _refuse_loop(part: Part, opened: list[int], fault: str) -> None:
    if not part.loops or len(part.lines) == len(opened):
        return
    from gridmend.restoration.topology import loops_among

    absent = set(opened)
    if loops := loops_among(
        part.case, (line for index, line in enumerate(part.lines) if index not in absent)
    ):
        raise InputError(Problem(f"the loop of lines {', '.join(loop)} {fault}") for loop in loops)


def _part_plan(bench: Workbench, choice: Choice) -> PartPlan:
    part, tree = bench.part, max(choice.trees, key=bench.objective)
    if tree not in bench.operations:
        slack = part.sources[part.slacks[0]].name
        raise NoPlanError(
            f"no plan keeps the part fed by {slack!r} within its limits, even with every load off: "
            "look at its voltage band, taps and shunts"
        )
    pickup = bench.pickups.get(tree)
    best_known = max(map(bench.objective, bench.operations))
    # A solver's own bound that a checked plan contradicts is not believed.
    own_bound, hair = choice.bound, 1e-6 * max(abs(best_known), 1.0)
    limits = (choice.stopped, pickup.status if pickup else None)
    return PartPlan(
        part=part,
        operation=bench.operations[tree],
        # The AC check's tolerance lets a plan exceed the exact optimum by a hair.
        bound=max(
            own_bound if own_bound is not None and own_bound >= best_known - hair else bench.bound(),
            best_known,
        ),
        topology_seconds=choice.seconds
        + sum(bench.pickups[other].clock.seconds for other in choice.picked_up if other != tree),
        pickup_seconds=pickup.clock.seconds if pickup else 0.0,
        cuts=tuple(Cut(part.lines[line].name, flow_kw) for line, flow_kw in choice.cuts.items()),
        stopped=next((limit for limit in (Status.TIME_LIMIT, Status.NODE_LIMIT) if limit in limits), None),
        kept_start=tree in choice.starts,
    )


def _status(case: Case, plans: list[PartPlan], options: Options) -> Status:
    stops = {plan.stopped for plan in plans}
    if Status.TIME_LIMIT in stops:
        return Status.TIME_LIMIT
    gap = options.gap_for(case.periods)
    objective, bound = sum(plan.operation.objective for plan in plans), sum(plan.bound for plan in plans)
    if within_gap(objective, bound, gap) or all(
        within_gap(plan.operation.objective, plan.bound, gap) for plan in plans
    ):
        return Status.OPTIMAL
    return Status.NODE_LIMIT if Status.NODE_LIMIT in stops else Status.FEASIBLE
