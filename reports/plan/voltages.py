"""The voltages of one plan, by phase where it has phases."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from gridmend.reports.plan.view import PlanView
from gridmend.restoration.network.conductors import split_phase_buses

BALANCED = "bus voltage"
SPLIT_PHASE = "split-phase legs"

Extremes = dict[str, tuple[float, float]]
"""By bus: its lowest and highest voltage while it is live."""


def voltage_extremes(view: PlanView) -> dict[str, Extremes]:
    """By phase. The legs of a centre-tapped transformer are no phases of the mains, and stand apart."""
    plan = view.plan
    values: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    if plan.phase_voltage_pu is None:
        for bus, series in plan.voltage_pu.items():
            values[BALANCED][bus] += _live(series)
    else:
        split = split_phase_buses(view.case.lines)
        for bus, phases in plan.phase_voltage_pu.items():
            for phase, series in phases.items():
                values[SPLIT_PHASE if bus in split else f"phase {phase}"][bus] += _live(series)
    return {
        label: {bus: (min(each), max(each)) for bus, each in by_bus.items()}
        for label, by_bus in sorted(values.items())
    }


def served_voltages(view: PlanView) -> Iterator[float]:
    """At each load, on each of its phases, while it is served."""
    plan = view.plan
    for outcome in view.loads:
        load = outcome.load
        if not outcome.hours_served:
            continue
        if plan.phase_voltage_pu is None:
            at_load = [plan.voltage_pu[load.bus]]
        else:
            wanted = (load.phases or "abc").lower()
            at_load = [each for phase, each in plan.phase_voltage_pu[load.bus].items() if phase in wanted]
        for series in at_load:
            yield from _live(value for value, on in zip(series, outcome.served, strict=True) if on)


def _live(series: Iterable[float | None]) -> list[float]:
    return [value for value in series if value is not None]
