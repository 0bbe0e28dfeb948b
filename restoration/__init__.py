"""The network, the models, the methods and the AC check."""

from gridmend.restoration.api import compare_methods, restore
from gridmend.restoration.case import Bus, Case, Line, Load, Source
from gridmend.restoration.errors import GridmendError, InputError, NoPlanError
from gridmend.restoration.options import Options
from gridmend.restoration.plan import Comparison, Plan, Status

__all__ = [
    "Bus",
    "Case",
    "Comparison",
    "GridmendError",
    "InputError",
    "Line",
    "Load",
    "NoPlanError",
    "Options",
    "Plan",
    "Source",
    "Status",
    "compare_methods",
    "restore",
]
