"""One plan as `gridmend restore` prints it."""

import textwrap

from gridmend.reports.plan import feeder_tables, recovery, tables
from gridmend.reports.plan.findings import plan_findings
from gridmend.reports.plan.view import PlanView
from gridmend.reports.render.display import Table, printable

MOST_PRINTED_ROWS = 20
_SWITCHING = "Switching from the normal state"


def plan_text(view: PlanView) -> str:
    case, plan = view.case, view.plan
    model = "feeder model, " * view.has_sections
    parts = [
        printable(f"Plan for {case.name} ({model}method {plan.method}, status {plan.status})"),
        "\n".join(
            textwrap.fill(printable(text), 100, break_on_hyphens=False) for text in plan_findings(view)
        ),
    ]
    for title, table in _tables(view).items():
        if not table.rows:
            continue
        # A switching list that is cut short is worse than a long one, and so is a list of stages.
        is_whole = title == _SWITCHING or (title == "Islands" and len(view.stages) > 1)
        most = len(table.rows) if is_whole else MOST_PRINTED_ROWS
        text = Table(table.header, table.rows[:most], table.word_columns).as_text()
        if len(table.rows) > most:
            text += f"\n... and {len(table.rows) - most:,} more; --html lists them all"
        parts.append(f"{title}\n{textwrap.indent(text, '  ')}")
    return "\n\n".join(parts)


def _tables(view: PlanView) -> dict[str, Table]:
    found = {"Loads by priority": tables.level_table(view.loads)}
    # A load with a switch of its own can be off in a live section.
    live = {load.name for section in view.sections if not section.why for load in section.loads}
    short = [each for each in view.shortfalls if each.load.name in live or not view.leads_with_sections]
    title = "Loads switched off" if view.leads_with_sections else "Critical loads without power"
    found[title] = tables.load_table(view, short)
    if view.has_sections:
        found["Dark sections"] = feeder_tables.dark_section_table(view, feeder_tables.dark_sections(view))
        found["Islands"] = feeder_tables.island_table(view)
    return found | {
        "Repairs and returns": recovery.return_table(view),
        "Cold-load pickup": recovery.cold_table(view),
        _SWITCHING: tables.switching_table(view),
        "Taps and capacitors that move from normal": feeder_tables.control_table(view),
        "Sources": tables.source_table(view),
        "Peak kVA of each holder, by phase": feeder_tables.phase_loading_table(view),
        "Voltage to earth, by phase": feeder_tables.phase_voltage_table(view),
    }
