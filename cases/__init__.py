"""Case and study files, sampling, and the bundled data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridmend.cases.loading import load_case
from gridmend.cases.validation import check_case
from gridmend.cases.writing import write_case

if TYPE_CHECKING:
    from gridmend.cases.sampling import Scenario, sample_scenario
    from gridmend.cases.study import Study, load_study

__all__ = ["Scenario", "Study", "check_case", "load_case", "load_study", "sample_scenario", "write_case"]

# These bring in pydantic, which a single plan should not wait for.
_LAZY_MODULES = {
    "Scenario": "sampling",
    "sample_scenario": "sampling",
    "Study": "study",
    "load_study": "study",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY_MODULES[name]}"), name)
