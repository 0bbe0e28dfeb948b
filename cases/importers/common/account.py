"""The account of an import: what became of each thing in the file, and figures to check the result by."""

import textwrap
from dataclasses import dataclass, field
from typing import Literal, get_args

Heading = Literal["Kept", "Converted", "Assumed", "Dropped", "Check", "Warning"]

NAMES_SHOWN = 6
WIDTH = 100
_WARNING = "\nWARNING: this case may not be your feeder; look into these before you plan"


@dataclass
class Account:
    """`str(account)` is the text that `gridmend import` prints."""

    notes: dict[Heading, dict[str, list[str]]] = field(default_factory=dict)
    """Under each heading, a remark and the name of everything that it applies to."""
    load_kw: float = 0.0
    load_kvar: float = 0.0
    loops: int = 0
    """With every tie closed. A path between two substations is a loop."""
    loss_kw: float | None = None
    """As built, in lines and shunts. None where there is no as-built power flow."""
    min_voltage_pu: float | None = None
    no_flow_reason: str | None = None
    three_phase_loss_kw: float | None = None
    """What OpenDSS finds for the unbalanced feeder."""
    largest_difference: tuple[float, str] | None = None
    """From the voltages that OpenDSS finds, in p.u., and its bus."""

    def note(self, heading: Heading, remark: str, *names: str) -> None:
        self.notes.setdefault(heading, {}).setdefault(remark, []).extend(names)

    def __str__(self) -> str:
        rows = []
        for heading in get_args(Heading):
            remarks = [_with_names(*entry) for entry in self.notes.get(heading, {}).items()]
            if heading == "Warning":
                rows += ["", *self._figures()]
            if remarks or heading not in ("Check", "Warning"):
                rows += [_WARNING if heading == "Warning" else heading, *map(_wrap, remarks or ["nothing"])]
        return "\n".join(rows)

    def _figures(self) -> list[str]:
        rows = [
            f"Total load      {self.load_kw:,.2f} kW, {self.load_kvar:,.2f} kvar",
            f"Loops           {self.loops}",
        ]
        if self.loss_kw is None:
            return [*rows, f"As-built losses not computed: {self.no_flow_reason}"]
        losses = f"As-built losses {self.loss_kw:,.3f} kW"
        if self.three_phase_loss_kw and self.three_phase_loss_kw > 0.01:
            difference = self.loss_kw / self.three_phase_loss_kw - 1
            losses += f", {difference:+.1%} from OpenDSS's three-phase {self.three_phase_loss_kw:,.2f} kW"
        rows += [losses, f"Lowest voltage  {self.min_voltage_pu:.4f} p.u."]
        if self.largest_difference:
            gap_pu, bus = self.largest_difference
            rows.append(f"Against OpenDSS voltages differ by {gap_pu:.4f} p.u. at most, at bus {bus}")
        return rows


def _with_names(remark: str, names: list[str]) -> str:
    if not names:
        return remark
    more = f" and {len(names) - NAMES_SHOWN:,} more" if len(names) > NAMES_SHOWN else ""
    return f"{remark}: {', '.join(names[:NAMES_SHOWN])}{more}"


def _wrap(remark: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in remark)
    return textwrap.fill(
        printable, WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False
    )
