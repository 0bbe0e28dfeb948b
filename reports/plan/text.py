"""One plan as `gridmend restore` prints it."""

import textwrap

from gridmend.reports.plan import feeder_tables, tables
from gridmend.reports.plan.account import Account
from gridmend.reports.plan.findings import plan_findings
from gridmend.reports.render.display import Table, printable

MOST_PRINTED_ROWS = 20
_SWITCHING = "Switching from the normal state"


def plan_text(account: Account) -> str:
    case, plan = account.case, account.plan
    model = "feeder model, " * account.has_sections
    parts = [
        printable(f"Plan for {case.name} ({model}method {plan.method}, status {plan.status})"),
        "\n".join(
            textwrap.fill(printable(text), 100, break_on_hyphens=False) for text in plan_findings(account)
        ),
    ]
    for title, table in _tables(account).items():
        if not table.rows:
            continue
        # A switching list that is cut short is worse than a long one.
        most = len(table.rows) if title == _SWITCHING else MOST_PRINTED_ROWS
        text = Table(table.header, table.rows[:most], table.word_columns).as_text()
        if len(table.rows) > most:
            text += f"\n... and {len(table.rows) - most:,} more; --html lists them all"
        parts.append(f"{title}\n{textwrap.indent(text, '  ')}")
    return "\n\n".join(parts)


def _tables(account: Account) -> dict[str, Table]:
    found = {"Loads by priority": tables.level_table(account.loads)}
    # A load with a switch of its own can be off in a live section.
    live = {load.name for section in account.sections if not section.why for load in section.loads}
    short = [each for each in account.shortfalls if each.load.name in live or not account.leads_with_sections]
    title = "Loads switched off" if account.leads_with_sections else "Critical loads without power"
    found[title] = tables.load_table(account, short)
    if account.has_sections:
        found["Dark sections"] = feeder_tables.dark_section_table(
            account, feeder_tables.dark_sections(account)
        )
        found["Islands"] = feeder_tables.island_table(account)
    return found | {
        _SWITCHING: tables.switching_table(account),
        "Taps and capacitors that move from normal": feeder_tables.control_table(account),
        "Sources": tables.source_table(account),
        "Peak kVA of each holder, by phase": feeder_tables.phase_loading_table(account),
        "Voltage to earth, by phase": feeder_tables.phase_voltage_table(account),
    }
