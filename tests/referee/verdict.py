"""Every method on one small balanced case, against the audit and the enumeration."""

import pickle
from functools import cache

from gridmend.restoration import Options, compare_methods, restore

from .audit import audit
from .enumeration import Enumeration

METHODS = ("ih", "mst", "mdst", "ih_plus", "exact")
LARGE_PATHS = {
    "by intervals": ("listed.SMALL", "best.WHOLE_OUTAGE_SHARE"),
    "by intervals and flows": ("listed.SMALL", "best.WHOLE_OUTAGE_SHARE", "listed.MAX_ISLANDS"),
}
"""The solver's thresholds that, at 0, send a small case the way of a large one."""
EARLY_STOPS = (Options(node_limit=0), Options(time_limit_s=1e-3))


def _unsound(case, label, plan, service):
    yield from (f"audit: {label}: {fault}" for fault in audit(case, plan))
    if plan.upper_bound < service - 1e-6:
        yield f"false bound: {label} proves {plan.upper_bound}, but {service} can be served"


@cache
def _enumerated(pickled_case):
    return Enumeration(pickle.loads(pickled_case)).best()


def faults_of(case, alone=("ih_plus",)):
    """Each fault starts with its kind. The methods in `alone` are also run without the others."""
    service, operations = _enumerated(pickle.dumps(case))
    comparison = compare_methods(case, METHODS, Options(gap=0))
    plans = comparison.plans
    faults = [f"no plan: {method}: {error}" for method, error in comparison.errors.items()]
    if faults:
        return faults
    for method, plan in plans.items():
        faults += _unsound(case, method, plan, max(service, plans["exact"].objective))
    for options in EARLY_STOPS:
        faults += _unsound(case, "exact stopped early", restore(case, "exact", options=options), service)
    if plans["ih_plus"].objective < plans["ih"].objective:
        faults.append("order: ih_plus serves less than ih")
    for method in alone:
        plan = restore(case, method, options=Options(gap=0))
        if (plan.served, plan.stages) != (plans[method].served, plans[method].stages):
            faults.append(f"company: {method} gives another plan alone")
    found = round(plans["exact"].objective, 9), -len(plans["exact"].switching)
    words = f"exact serves {found[0]} in {-found[1]} operations, the enumeration {service} in {operations}"
    if found < (service, -operations):
        faults.append(f"{'service' if found[0] < service else 'operations'}: {words}")
    elif found > (service, -operations) and not any(line.regulator for line in case.lines):
        service, operations = Enumeration(case, allowance=1).best()
        if found > (service, -operations):
            faults.append(f"too good: {words}")
    return faults


def replayed_faults(case, replay, known_service, options=None):
    """The same for a case with phases, where OpenDSS is the judge and `known_service` is within reach."""
    comparison = compare_methods(case, METHODS, options)
    plans = comparison.plans
    faults = [f"no plan: {method}: {error}" for method, error in comparison.errors.items()]
    if faults:
        return faults
    best = max(known_service, *(plan.objective for plan in plans.values()))
    for method, plan in plans.items():
        faults += _unsound(case, method, plan, best)
        faults += (f"replay: {method}: {fault}" for fault in replay.faults(case, plan))
    if plans["exact"].objective < best - 1e-6:
        faults.append(f"service: exact serves {plans['exact'].objective}, but {best} can be served")
    return faults
