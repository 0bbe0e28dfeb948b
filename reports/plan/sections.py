"""The sections under a feeder plan: which are live, and why each dark load is dark."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridmend.reports.plan.reasons import CUT_OFF, Why
from gridmend.reports.render.wording import listed
from gridmend.restoration.case import Case, Load
from gridmend.restoration.plan import Plan

if TYPE_CHECKING:
    from gridmend.restoration.feeder.explain import Explainer, Reason

# Tracing a shed section to its limit takes power flows, whose cost grows with the buses.
FEWEST_TRACED, MOST_TRACED, TRACED_BUSES = 6, 40, 30_000
NOT_TRACED = Why("shed", "shed; limits are traced only for higher priorities")


@dataclass(frozen=True)
class SectionOutcome:
    number: int
    """From 1, in the order of the buses."""
    buses: tuple[str, ...]
    switches: tuple[str, ...]
    """Those that join it to other sections."""
    faults: tuple[str, ...]
    """Those at the start."""
    faulted_periods: int
    loads: tuple[Load, ...]
    holders: tuple[str | None, ...]
    """By period; None while it is dark."""
    why: Why | None
    """None if it is live throughout."""


def sections_and_reasons(case: Case, plan: Plan) -> tuple[list[SectionOutcome], dict[str, Why]]:
    """Every section, and by name the reason of each load that is ever off."""
    # Late, so that a plan of the paper's model does not wait for the feeder model's code.
    from gridmend.restoration.feeder.explain import Explainer

    explainer = Explainer(case, plan)
    back = {line.name: case.period_after(line.repair_hours) for line in case.lines if case.is_down(line, 0)}
    faults = [{name: back[name] for name in section.faults if name in back} for section in explainer.sections]
    section_of, reasons = explainer.section_of, _reasons(case, plan, explainer, faults)
    loads, switches = defaultdict(list), defaultdict(list)
    for load in case.loads:
        loads[section_of[load.bus]].append(load)
    for line in case.lines:
        if line.switchable and len(ends := {section_of[line.from_bus], section_of[line.to_bus]}) == 2:
            for end in ends:
                switches[end].append(line.name)
    holders: list[list[str | None]] = [[] for _ in explainer.sections]
    for stage in plan.stages or ():
        holder_of = {bus: island.slack for island in stage.islands for bus in island.buses}
        for section, held in zip(explainer.sections, holders, strict=True):
            held[stage.from_period :] = [holder_of.get(section.buses[0])] * (case.periods - stage.from_period)

    outcomes = []
    for index, section in enumerate(explainer.sections):
        why = None
        if None in holders[index]:
            if faults[index]:
                why = _faulted(case, faults[index], holders[index])
            elif loads[index]:
                why = reasons[max(loads[index], key=lambda load: (not load.switchable, load.weight)).name]
            elif section.lost_substation:
                why = Why("cut off", "the lost substation's bus")
            else:
                why = Why("shed", "no load needs it") if section.reachable else CUT_OFF
        outcomes.append(
            SectionOutcome(
                index + 1,
                section.buses,
                tuple(switches[index]),
                tuple(faults[index]),
                max(faults[index].values(), default=0),
                tuple(loads[index]),
                tuple(holders[index]),
                why,
            )
        )
    return outcomes, reasons


def _reasons(
    case: Case, plan: Plan, explainer: "Explainer", faults: Sequence[Mapping[str, int]]
) -> dict[str, Why]:
    """Loads that are switched together share one reason."""
    groups: dict[tuple[int, str | None], list[Load]] = defaultdict(list)
    for load in case.loads:
        if not all(plan.served[load.name]):
            groups[explainer.section_of[load.bus], load.name if load.switchable else None].append(load)

    def importance(key: tuple[int, str | None]) -> tuple[float, float]:
        weights = [load.weight for load in groups[key]]
        return max(weights), sum(weights)

    traces_left = min(max(TRACED_BUSES // len(case.buses), FEWEST_TRACED), MOST_TRACED)
    reasons: dict[str, Why] = {}
    for key in sorted(groups, key=importance, reverse=True):
        section, names = explainer.sections[key[0]], [load.name for load in groups[key]]
        traces_left -= section.reachable and not faults[key[0]]
        if faults[key[0]]:
            why = _faulted(case, faults[key[0]], plan.served[names[0]])
        elif section.reachable and traces_left < 0:
            why = NOT_TRACED
        else:
            why = worded(explainer.reasons(names[:1])[names[0]], case)
        reasons |= dict.fromkeys(names, why)
    return reasons


def _faulted(case: Case, back: Mapping[str, int], on: Sequence[object]) -> Why:
    """`back` has the period in which each fault is gone."""
    text = f"section faulted by damage to {listed(list(back), 3)}"
    if (period := max(back.values())) < case.periods:
        text += f" until {period * case.period_hours:g} h" + ", and dark later too" * (not all(on[period:]))
    return Why("faulted", text)


def worded(reason: "Reason", case: Case) -> Why:
    element, phase = reason.element, f" on phase {reason.phase}" if reason.phase else ""
    cut_off = {
        "lost substation": f"on the bus of the lost substation {element}",
        "no source": CUT_OFF.text,
        "phases": "cut off: no way to it has all its section's phases",
    }
    if reason.cause in cut_off:
        return Why("cut off", cut_off[reason.cause])
    text = {
        "power": f"it would overload {element}{phase}",
        "line": f"it would overload line {element}",
        "voltage": f"the voltage at load {element} would leave its band",
        "earth": f"{element} gives the island no earth, which its loads need",
        "fuel": f"{element} has too little fuel",
        "charge": f"{element} has too little charge",
        "switch operations": f"it would exceed the limit on switch operations, {case.max_switch_operations}",
        "unbroken service": "a load would be switched on twice",
        "method": "no limit found, so another tree or a longer search may serve it",
    }.get(reason.cause, reason.cause)
    when = f" at {reason.period * case.period_hours:g} h" if case.periods > 1 else ""
    return Why("shed", f"shed{when}: {text}")
