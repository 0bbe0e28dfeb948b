"""One plan as a self-contained HTML page."""

from gridmend.reports.plan.page import plan_page
from gridmend.reports.plan.view import view_of
from gridmend.restoration.case import Case
from gridmend.restoration.plan import Plan


def render_plan_page(case: Case, plan: Plan) -> str:
    """The page needs no network, no script and no other file."""
    return plan_page(view_of(case, plan))
