"""The sentences that open a plan's text and its page."""

from gridmend.reports.plan.feeder_tables import dark_sections
from gridmend.reports.plan.recovery import recovery_finding
from gridmend.reports.plan.switching import switching_steps
from gridmend.reports.plan.view import PlanView
from gridmend.reports.plan.voltages import served_voltages
from gridmend.reports.render.wording import amount, counted, factor, is_missing, limit_names, listed
from gridmend.reports.tolerances import ZERO_OBJECTIVE
from gridmend.restoration.options import near_optimal_threshold
from gridmend.restoration.plan import Plan, Status

GIVEN_TREE = "given"
"""The method of a plan whose open lines the caller chose."""

_BAND_TOLERANCE_PU = 0.0005
_ENDINGS = {
    Status.NODE_LIMIT: " The search ended on its node limit.",
    Status.TIME_LIMIT: " The search ended on its time limit, so another machine may give another plan.",
}
_WHY_LEFT_DARK = {
    "power": "a source's kW or kvar cannot cover the shunts",
    "voltage": "taps or capacitors break the voltage band",
}


def plan_findings(view: PlanView) -> list[str]:
    network = (
        [_damage(view), recovery_finding(view), _islands(view)]
        if view.has_sections
        else [_tree(view), _left_dark(view)]
    )
    return [text for text in (_service(view), *network, _quality(view)) if text]


def gap_to_bound(plan: Plan) -> float:
    """The most by which a better plan could exceed this one, as a share of the bound."""
    if abs(plan.upper_bound) <= ZERO_OBJECTIVE:
        return 0.0
    return max((plan.upper_bound - plan.objective) / abs(plan.upper_bound), 0.0)


def _service(view: PlanView) -> str:
    case, plan, short = view.case, view.plan, view.shortfalls
    critical = sum(outcome.level.critical for outcome in view.loads)
    throughout = f" for all {amount(case.periods * case.period_hours, 'h')}" if case.periods > 1 else ""
    noun = "critical load" if view.has_priorities else "load"
    text = f"The plan serves {critical - len(short):,} of {counted(critical, noun)}{throughout}."
    kinds = [
        (each.load.name, "in part" if each.hours_served else each.why.kind) for each in short if each.why
    ]
    for kind, words in (
        ("faulted", "In a faulted section"),
        ("cut off", "Cut off from every source"),
        ("shed", "Shed"),
        ("in part", "Served part of the time"),
    ):
        if names := [name for name, own in kinds if own == kind]:
            which = counted(len(names), "load") if view.leads_with_sections else listed(names, 5)
            text += f" {words}: {which}."
    limited = plan.binding and (plan.islands or not plan.left_dark)
    return text + (f" The plan is limited by {limit_names(plan.binding)}." if limited else "")


def _tree(view: PlanView) -> str:
    case, plan = view.case, view.plan
    if not plan.islands:
        return "" if plan.left_dark else "No bus can be energised: the network has no grid-forming source."
    voltages = plan.live_voltages_pu()
    return (
        f"It energises {len(plan.voltage_pu):,} of {counted(len(case.buses), 'bus', 'buses')} "
        f"in {counted(len(plan.islands), 'island')}, "
        f"with {counted(len(switching_steps(case, plan)), 'switching step')}. "
        f"Voltages stay from {min(voltages):.4f} to {max(voltages):.4f} p.u. "
        f"(band {case.v_min_pu:g} to {case.v_max_pu:g}), and the lines lose {amount(plan.loss_kwh, 'kWh')}."
    )


def _left_dark(view: PlanView) -> str:
    plan = view.plan
    if not plan.left_dark:
        return ""
    subject = counted(len(plan.left_dark), "bus stays dark because its", "buses stay dark because their")
    causes = [_WHY_LEFT_DARK.get(kind, f"{limit_names([kind])} is too small") for kind in plan.binding]
    # With islands too, the plan's limits may be theirs.
    lead = ". The plan's limits, there or elsewhere" if plan.islands else ""
    return f"{subject} part cannot run as one tree" + (f"{lead}: {'; '.join(causes)}." if causes else ".")


def _damage(view: PlanView) -> str:
    case, sentences = view.case, []
    lost = [source.name for source in case.sources if case.is_lost(source, 0)]
    if lost and case.period_after(case.substation_back_hours) < case.periods:
        subject = f"substation {lost[0]!r} is" if len(lost) == 1 else f"substations {listed(lost, 5)} are"
        sentences.append(f"The {subject} lost until {view.back_at(case.substation_back_hours)}.")
    elif lost:
        sentences.append(
            f"The substation {lost[0]!r} is lost, so its bus is dark and its branches count as open."
            if len(lost) == 1
            else f"The substations {listed(lost, 5)} are lost, so their buses are dark, with open branches."
        )
    is_repaired = any(
        case.is_down(line, 0) and not case.is_down(line, case.periods - 1) for line in case.lines
    )
    until = " until repaired" * is_repaired
    faults = [line for section in view.sections for line in section.faults]
    if faulted := [str(section.number) for section in view.sections if section.faults]:
        which = (
            f"section {faulted[0]}, which stays"
            if len(faulted) == 1
            else f"sections {listed(faulted)}, which stay"
        )
        sentences.append(f"Damage to {listed(faults, 5)} faults {which} dark{until}.")
    if absent := [line.name for line in case.lines if case.is_down(line, 0) and line.name not in faults]:
        sentences.append(
            f"Damaged switches and transformers, which count as open{until}: {listed(absent, 5)}."
        )
    return " ".join(sentences)


def _islands(view: PlanView) -> str:
    case, plan = view.case, view.plan
    holders = list(dict.fromkeys(island.slack for stage, _ in view.stages for island in stage.islands))
    count = len(plan.switching or ())
    operations = counted(count, "switch operation") if count else "no switch operation"
    if not holders:
        if not any(
            source.forms_grid and not case.is_lost(source, case.periods - 1) for source in case.sources
        ):
            return "No section can be live: the network has no grid-forming source."
        if plan.status in _ENDINGS:
            return "No section is live: the search was stopped before it found a plan that serves a load."
        return "No section is live." + " Each has its reason below." * bool(dark_sections(view))
    live = sum(any(section.holders) for section in view.sections)
    text = f"The plan energises {live:,} of {counted(len(view.sections), 'section')} "
    if len(view.stages) == 1:
        text += f"in {counted(len(holders), 'island')}, held by {listed(holders, 5)}, with {operations}."
    else:
        text += f"over {len(view.stages):,} stages, held by {listed(holders, 5)}, "
        text += f"with {operations}."
    if voltages := list(served_voltages(view)):
        low, high = min(voltages), max(voltages)
        band = f"band {case.v_min_pu:g} to {case.v_max_pu:g}"
        if low < case.v_min_pu - _BAND_TOLERANCE_PU or high > case.v_max_pu + _BAND_TOLERANCE_PU:
            wider = any(load.v_min_pu or load.v_max_pu for load in case.loads)
            band += "; some loads have a wider one" * wider
            band += "; it holds across a load, and these are to earth" * (case.has_phases and not wider)
        text += f" Served loads see {low:.4f} to {high:.4f} p.u. ({band})."
    return f"{text} Losses are {amount(plan.loss_kwh, 'kWh')}."


def _quality(view: PlanView) -> str:
    plan, gap = view.plan, gap_to_bound(view.plan)
    text = ""
    if plan.fell_back:
        text = (
            f"{plan.method}'s own tree cannot be operated within the limits, so this plan uses another tree. "
        )
    subject = "Its objective, the weighted service," if view.has_sections else "Its objective"
    text += f"{subject} is {score(view, plan.objective)}"
    bound = f"the proven bound is {score(view, plan.upper_bound)}"
    best = "the best plan with these lines open" if plan.method == GIVEN_TREE else "the best possible"
    if is_missing(plan.upper_bound):
        text += ", and no bound was proven."
    elif gap <= near_optimal_threshold(view.case.periods) and plan.method != GIVEN_TREE:
        text += f" and {bound}, a gap of {factor(gap)}: it is near-optimal."
    else:
        text += f" and {bound}, so it is at most {amount(100 * gap)}% below {best}."
    if plan.linear_bound is not None:
        estimate = score(view, plan.linear_bound)
        text += f" A linearised model puts the best at {estimate}: an estimate, not a proof."
    return text + _ENDINGS.get(plan.status, "")


def score(view: PlanView, objective: float) -> str:
    """The paper's objective needs its decimals for the losses. A sum of weights needs only its own."""
    digits = f"{objective:,.4f}"
    return digits.rstrip("0").rstrip(".") if view.has_sections else digits
