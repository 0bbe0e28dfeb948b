"""One plan, or one for each of several methods."""

from collections.abc import Iterable, Sequence

from threadpoolctl import ThreadpoolController

from gridmend.restoration.case import Case
from gridmend.restoration.errors import GridmendError, refuse_unknown
from gridmend.restoration.options import METHOD_NAMES, Options
from gridmend.restoration.paper.equivalent import Equivalent
from gridmend.restoration.paper.planning import on_given_tree, run_methods
from gridmend.restoration.plan import Comparison, Plan

_THREADS = ThreadpoolController()


def restore(
    case: Case, method: str = "ih", *, open_lines: Iterable[str] | None = None, options: Options | None = None
) -> Plan:
    """The plan that `method` makes, or with `open_lines` the best plan on that tree."""
    with _THREADS.limit(limits=1):
        if open_lines is not None:
            equivalent = Equivalent(case, opened := set(open_lines))
            return equivalent.reported(
                on_given_tree(equivalent.case, equivalent.lines_for(opened), options or Options())
            )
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
    equivalent = Equivalent(case)
    outcomes = run_methods(equivalent.case, methods, options)
    return {
        name: equivalent.reported(each) if isinstance(each, Plan) else each for name, each in outcomes.items()
    }
