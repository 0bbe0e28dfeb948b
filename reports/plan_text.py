"""One plan as text."""

from gridmend.reports.plan.text import plan_text
from gridmend.reports.plan.view import view_of
from gridmend.restoration.case import Case
from gridmend.restoration.plan import Plan


def describe_plan(case: Case, plan: Plan) -> str:
    """A readable summary: the findings, the loads, the switching list and the sources."""
    return plan_text(view_of(case, plan))
