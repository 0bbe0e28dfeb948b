"""Case and study files, sampling, and the bundled data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridmend.cases.checks.validation import check_case
from gridmend.cases.loading import load_case
from gridmend.cases.writing import write_case

if TYPE_CHECKING:
    from gridmend.cases.studies.sampling import Scenario, sample_scenario
    from gridmend.cases.studies.study import Study, load_study

__all__ = ["Scenario", "Study", "check_case", "load_case", "load_study", "sample_scenario", "write_case"]

# These bring in pydantic, which a single plan should not wait for.
_LAZY_MODULES = {
    "Scenario": "studies.sampling",
    "sample_scenario": "studies.sampling",
    "Study": "studies.study",
    "load_study": "studies.study",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY_MODULES[name]}"), name)
