"""The paper's model limits kW and kvar apart, so a source's kVA becomes a box inside that circle."""

import math
from dataclasses import replace

from gridmend.restoration.case import Case, Source

_NETWORK_KVAR_SHARE = 0.05
_KVAR_SHARES = (0.2, 0.8)
"""The least and the most of its kVA that a grid-forming source keeps for kvar."""


def within_kva(case: Case) -> Case:
    """The same case where no source can exceed a stated `kva`."""
    sources, profiles = list(case.sources), dict(case.profiles)
    for index, source in enumerate(case.sources):
        if source.kva is None or source.lost:
            continue
        shape = case.multipliers(source.profile)
        rated_kw = source.p_max_kw if source.p_max_kw < math.inf else source.kva
        peak_kw = max(rated_kw * max(shape), source.charge_limit_kw)
        if math.hypot(peak_kw, source.q_max_kvar) <= source.kva * (1 + 1e-9) and rated_kw == source.p_max_kw:
            continue
        kw = min(peak_kw, _rest(source.kva, _reserved_kvar(case, source, source.kva)))
        source = replace(
            source,
            p_max_kw=min(rated_kw, kw) if source.profile is None else rated_kw,
            q_max_kvar=min(source.q_max_kvar, _rest(source.kva, kw)),
            charge_max_kw=source.charge_max_kw and min(source.charge_max_kw, kw),
        )
        if source.profile is not None and peak_kw > kw:
            clipped = f"{source.profile}\0{source.name}"
            profiles[clipped] = tuple(min(each, kw / (rated_kw or 1)) for each in shape)
            charge_kw = min(source.charge_limit_kw, kw) if source.kind == "storage" else None
            source = replace(source, profile=clipped, charge_max_kw=charge_kw)
        sources[index] = source
    return (
        case if tuple(sources) == case.sources else replace(case, sources=tuple(sources), profiles=profiles)
    )


def _rest(kva: float, part: float) -> float:
    return math.sqrt(max(kva**2 - part**2, 0))


def _reserved_kvar(case: Case, source: Source, kva: float) -> float:
    """A source that may be alone must match the power factor of the loads that it could carry."""
    if not source.forms_grid:
        return 0.0
    demands = (complex(load.p_kw, load.q_kvar) for load in case.loads)
    demand = sum(each for each in demands if each.real > 0 and abs(each) <= kva)
    share = abs(demand.imag) / (abs(demand) or 1) + _NETWORK_KVAR_SHARE
    return min(source.q_max_kvar, kva * min(max(share, _KVAR_SHARES[0]), _KVAR_SHARES[1]))
