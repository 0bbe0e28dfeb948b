"""The switching list: from the network's normal state to a plan's, and on through its stages."""

from dataclasses import dataclass
from typing import Literal

from gridmend.restoration.case import Case, Line
from gridmend.restoration.plan import Plan


@dataclass(frozen=True)
class Step:
    action: Literal["isolate", "open", "close"]
    line: Line
    period: int = 0


def switching_steps(case: Case, plan: Plan) -> list[Step]:
    """A feeder plan has its own list. For any other: isolate the damage, then open, then close.

    Once the opening is done, the closed lines are a part of the plan's tree. So no closing makes a loop
    or joins two substations, in whatever order.
    """
    if plan.switching is not None:
        lines = {line.name: line for line in case.lines}
        return [Step(each.action, lines[each.line], each.period) for each in plan.switching]
    planned_open = set(plan.open_lines)
    closed = [line for line in case.lines if not line.normally_open]
    ties = [line for line in case.lines if line.normally_open and not line.damaged]
    return [
        *(Step("isolate", line) for line in closed if line.damaged),
        *(Step("open", line) for line in closed if not line.damaged and line.name in planned_open),
        *(Step("close", line) for line in ties if line.name not in planned_open),
    ]
