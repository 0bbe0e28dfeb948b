"""One plan, or one for each of several methods."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from types import ModuleType
from typing import get_args

from threadpoolctl import ThreadpoolController

from gridmend.restoration.case import Case, Model
from gridmend.restoration.errors import GridmendError, InputError, Problem, refuse_unknown
from gridmend.restoration.options import METHOD_NAMES, Options, needs_feeder_model
from gridmend.restoration.plan import Comparison, Plan

_THREADS = ThreadpoolController()


def restore(
    case: Case, method: str = "ih", *, open_lines: Iterable[str] | None = None, options: Options | None = None
) -> Plan:
    """The plan that `method` makes, or with `open_lines` the best plan on that tree."""
    with _THREADS.limit(limits=1):
        if open_lines is not None:
            opened = set(open_lines)
            _refuse_stuck(case, opened)
            return _model(case).on_given_tree(case, opened, options or Options())
        outcome = _run_methods(case, [method], options or Options())[method]
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def compare_methods(case: Case, methods: Sequence[str], options: Options | None = None) -> Comparison:
    """A plan from each method. They share their work and their bound, and one's failure spares the rest."""
    with _THREADS.limit(limits=1):
        outcomes = _run_methods(case, methods, options or Options())
    return Comparison(
        plans={method: plan for method, plan in outcomes.items() if isinstance(plan, Plan)},
        errors={method: str(error) for method, error in outcomes.items() if not isinstance(error, Plan)},
    )


def _run_methods(case: Case, methods: Sequence[str], options: Options) -> dict[str, Plan | GridmendError]:
    refuse_unknown("method", methods, METHOD_NAMES)
    return _model(case).run_methods(case, methods, options)


def _model(case: Case) -> ModuleType:
    """A model is imported when it is needed, which keeps the start of a single plan short."""
    refuse_unknown("model", [case.model], get_args(Model))
    if case.model == "paper" and (asked := case.feeder_only()):
        raise InputError(Problem(needs_feeder_model(what), field=key) for key, what in asked.items())
    return import_module(f"gridmend.restoration.{case.model}.planning")


def _refuse_stuck(case: Case, opened: set[str]) -> None:
    lines = {line.name: line for line in case.lines}
    refuse_unknown("line", sorted(opened), lines)
    if stuck := [
        line
        for line in case.lines
        if line.name in opened and not (line.switchable or line.normally_open or line.damaged)
    ]:
        raise InputError(Problem(f"line {line.name!r} has no switch, so it cannot open") for line in stuck)
