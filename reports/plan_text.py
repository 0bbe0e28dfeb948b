"""One plan as text."""

from gridmend.reports.plan.text import describe_plan

__all__ = ["describe_plan"]
