"""The tables that only a feeder plan has: sections, islands by stage, taps and capacitors, and phases."""

import math
from collections.abc import Sequence

from gridmend.reports.plan.sections import SectionOutcome
from gridmend.reports.plan.view import PlanView
from gridmend.reports.plan.voltages import voltage_extremes
from gridmend.reports.render.display import Cell, Cells, Table
from gridmend.reports.render.wording import MISSING, amount, counted, listed, number_ranges, percent


def dark_sections(view: PlanView) -> list[SectionOutcome]:
    """The ever dark ones that have a load or a fault, those that lose the most weighted service first."""
    dark = [section for section in view.sections if section.why and (section.loads or section.faults)]
    return sorted(dark, key=lambda each: -each.holders.count(None) * sum(load.weight for load in each.loads))


def dark_section_table(view: PlanView, sections: Sequence[SectionOutcome]) -> Table:
    timed = view.case.periods > 1
    rows: list[Cells] = [
        [
            _name(section),
            *_size(view, section),
            *[view.when([holder is not None for holder in section.holders])] * timed,
            section.why.text if section.why else "",
        ]
        for section in sections
    ]
    header = ["Section", "Loads", "Peak kW", *["Live"] * timed, "Why dark"]
    return Table(header, rows, word_columns=(0, 3, 4))


def section_table(view: PlanView) -> Table:
    rows: list[Cells] = [
        [
            _name(section),
            view.when([holder is not None for holder in section.holders]),
            section.why.text if section.why else "",
            listed([holder for holder in dict.fromkeys(section.holders) if holder]),
            *_size(view, section),
            listed(section.switches, 6),
        ]
        for section in sorted(view.sections, key=lambda section: section.why is None)
    ]
    header = ["Section", "Live", "Why dark", "Held by", "Loads", "Peak kW", "Switches"]
    return Table(header, rows, word_columns=(0, 1, 2, 3, 6))


def _name(section: SectionOutcome) -> Cell:
    first, more = section.buses[0], len(section.buses) - 1
    return Cell(str(section.number), note=f"bus {first}" + f" and {more:,} more" * bool(more))


def _size(view: PlanView, section: SectionOutcome) -> tuple[str, str]:
    by_load = ([load.p_kw * each for each in view.case.multipliers(load.profile)] for load in section.loads)
    peak_kw = max(map(sum, zip(*by_load, strict=True)), default=0)
    return f"{len(section.loads):,}", amount(round(peak_kw, 1))


def island_table(view: PlanView) -> Table:
    """A row for each stage and island."""
    timed = view.case.periods > 1
    bus_of = {source.name: source.bus for source in view.case.sources}
    rows: list[Cells] = []
    for stage, periods in view.stages:
        when = [view.hours(periods)] * timed
        for island in stage.islands:
            buses = set(island.buses)
            numbers = [each.number for each in view.sections if each.buses[0] in buses]
            loads = [outcome for outcome in view.loads if outcome.load.bus in buses]
            levels = [view.plan.voltage_pu[bus_of[island.slack]][period] or 0 for period in periods]
            peak_kw = max(sum(each.drawn_kw[at] for each in loads) for at in periods)
            rows.append(
                [
                    *when,
                    Cell(island.slack, note=f"bus {bus_of[island.slack]}"),
                    number_ranges(numbers),
                    " to ".join(dict.fromkeys(f"{level:.4f}" for level in (min(levels), max(levels)))),
                    f"{sum(any(each.served[at] for at in periods) for each in loads):,}",
                    amount(round(peak_kw, 1)),
                ]
            )
        if timed and not stage.islands:
            rows.append([*when, "none", "all dark", MISSING, "0", "0"])
    header = [*["Stage"] * timed, "Holder", "Sections", "Holds, p.u.", "Loads on", "Peak kW"]
    return Table(header, rows, word_columns=range(2 + timed))


def control_table(view: PlanView) -> Table:
    """Each move of a tap or a capacitor bank, from its normal setting onwards."""
    case, plan = view.case, view.plan
    if not plan.taps and not plan.capacitors:
        return Table([], [])
    from gridmend.restoration.feeder.circuit.build import circuit_of

    circuit = circuit_of(case)
    moves: list[tuple[int, Cells]] = []
    for regulator in circuit.regulators:
        ratios = (regulator.normal, *(plan.taps or {})[regulator.name])
        for period in range(case.periods):
            before, after = ratios[period : period + 2]
            if not math.isclose(before, after, abs_tol=1e-9):
                steps = counted(round(abs(after - before) / regulator.step), "step")
                setting = Cell(f"{after:.5f}", note=f"{steps} {'up' if after > before else 'down'}")
                moves.append((period, [regulator.name, "regulator", f"{before:.5f}", setting]))
    for bank in circuit.banks:
        states = [("off", "on")[on] for on in (bank.normally_on, *(plan.capacitors or {})[bank.name])]
        moves += [
            (period, [bank.name, "capacitor", *states[period : period + 2]])
            for period in range(case.periods)
            if states[period] != states[period + 1]
        ]
    timed = case.periods > 1
    rows = [
        [*[f"{period * case.period_hours:g} h"] * timed, *cells]
        for period, cells in sorted(moves, key=lambda move: move[0])
    ]
    return Table([*["At"] * timed, "Name", "Kind", "From", "To"], rows, word_columns=range(2 + timed))


def phase_loading_table(view: PlanView) -> Table:
    """Each holder's highest apparent power on each phase, against what one phase may carry."""
    sources = {source.name: source for source in view.case.sources}
    rows: list[Cells] = []
    for name, phases in (view.plan.phase_kva or {}).items():
        source = sources[name]
        limit_kva = ((source.kva or math.inf) if source.kind == "grid" else source.holder_kva) / len(phases)
        cells: dict[str, Cell] = {}
        for phase, series in phases.items():
            peak_kva = max(value for value in series if value is not None)
            share = percent(round(peak_kva / limit_kva, 3)) if 0 < limit_kva < math.inf else ""
            cells[phase] = Cell(amount(round(peak_kva, 1)), note=share)
        rows.append([name, amount(limit_kva), *(cells.get(phase, MISSING) for phase in "abc")])
    return Table(["Holder", "Limit", "Phase a", "Phase b", "Phase c"], rows)


def phase_voltage_table(view: PlanView) -> Table:
    rows: list[Cells] = []
    for label, by_bus in voltage_extremes(view).items() if view.plan.phase_voltage_pu else ():
        low, low_bus = min((ends[0], bus) for bus, ends in by_bus.items())
        high, high_bus = max((ends[1], bus) for bus, ends in by_bus.items())
        rows.append([label, Cell(f"{low:.4f}", f"bus {low_bus}"), Cell(f"{high:.4f}", f"bus {high_bus}")])
    return Table(["Live buses", "Lowest, p.u.", "Highest, p.u."], rows)
