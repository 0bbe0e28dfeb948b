"""Which kinds of limit keep an operation from serving more."""

from functools import lru_cache

import numpy as np

from gridmend.restoration.network.part import NEAR_BAND_PU, NEARLY_FULL, Part
from gridmend.restoration.paper.check.ac_check import Operation, Rejection, SetPoints, check, line_loading

# Less room than this under a limit is none.
NEAR_LIMIT_PU = 3e-4
MAX_PROBES = 12
KIND_OF_FAMILY = {
    "source_limits": "power",
    "fuel_limit": "fuel",
    "state_of_charge": "charge",
    "line_limits": "line",
    "voltage_band": "voltage",
    "power_balance": "voltage",
}


# The methods of a comparison often end with one and the same operation.
@lru_cache(maxsize=2)
def binding(part: Part, operation: Operation) -> frozenset[str]:
    kinds = _nearly_reached(part, operation)
    # With several sources a probe may blame a limit that another dispatch avoids, so it is a last resort.
    if len(part.sources) == 1 or not kinds:
        kinds |= _broken_by_shed_loads(part, operation, kinds)
    return frozenset(kinds)


def _broken_by_shed_loads(part: Part, operation: Operation, known: set[str]) -> set[str]:
    """Switch on a few shed loads, one at a time. A limit that stops a whole load may be far from reached."""
    shed = np.flatnonzero(~operation.served.all(axis=0) & (part.weight > 0))
    shed = shed[np.argsort(part.demand_size.max(axis=0)[shed], kind="stable")]
    kinds: set[str] = set()
    band = part.case.v_max_pu - part.case.v_min_pu
    for load in shed[:: -(-len(shed) // MAX_PROBES) or 1]:
        served = operation.served.copy()
        served[:, load] = True
        outcome = check(
            part, SetPoints(operation.opened, served, operation.p, operation.q, operation.flow.voltage)
        )
        broken = (
            {KIND_OF_FAMILY[name] for name in outcome.broken} if isinstance(outcome, Rejection) else set()
        )
        if outcome.flow and not part.grid_fed and np.ptp(outcome.flow.voltage, axis=1).max() < band:
            # An island can move its level.
            broken.discard("voltage")
        if known.isdisjoint(broken):
            kinds |= broken
    return kinds


def _nearly_reached(part: Part, operation: Operation) -> set[str]:
    """Loads are whole, so a limit binds once the room under it is too small for the least unserved load."""
    supply, network, tolerance = part.supply, part.network, NEAR_LIMIT_PU
    waiting = ~operation.served & (part.demand_p > 0)
    least_load = np.where(waiting, part.demand_p, np.inf).min(axis=1, initial=np.inf)
    needed = np.where(waiting.any(axis=1), least_load, 0) + tolerance
    needed_energy = (least_load.min() if waiting.any() else tolerance) * part.case.period_hours
    empty = supply.energy_initial - operation.drawn < needed_energy
    loading = line_loading(operation.flow)
    # An island's level rises to the top of the band only to save losses; a grid's level is given.
    voltage, free = operation.flow.voltage, network.v_min < network.v_max
    low = voltage < np.sqrt(network.v_min) + NEAR_BAND_PU
    high = (voltage > np.sqrt(network.v_max) - NEAR_BAND_PU) & (not free.all())
    reached = {
        "power": ((part.p_max - operation.p).sum(axis=1) < needed)
        | ((supply.q_max - np.abs(operation.q)).sum(axis=1) < tolerance) & supply.q_max.any(),
        "fuel": empty & ~supply.is_storage,
        "charge": empty & supply.is_storage,
        "line": (loading > network.limit - needed[:, None]) & (loading > NEARLY_FULL * network.limit),
        "voltage": (low | high) & free,
    }
    return {kind for kind, where in reached.items() if where.any()}
