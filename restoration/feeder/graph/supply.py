"""The sources of a case as per-unit arrays, and the tolerance of every limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.case import Source

TOLERANCE = 1e-4
"""By which the AC check lets a plan pass a limit: per unit for a voltage, and else a share of the limit.

Every bound holds for the limits with this added.
"""


@dataclass(frozen=True)
class Supply:
    """Arrays by source. Energy is in per-unit hours."""

    section: Ints
    size: Floats
    """The power that its tolerances are shares of."""
    p_min: Floats
    q_max: Floats
    kva: Floats
    holder_kva: Floats
    is_grid: Flags
    is_storage: Flags
    burns: Flags
    """Its output costs fuel or charge."""
    efficiency: Floats
    energy_initial: Floats
    """Fuel or charge above the least allowed; infinite where there is no limit."""
    energy_max: Floats

    @cached_property
    def is_limited(self) -> Flags:
        return np.isfinite(self.energy_initial)

    @property
    def energy_tolerance(self) -> Floats:
        return TOLERANCE * np.where(self.is_limited, self.energy_max, 0) / 10 + 1e-9

    def drain(self, p: Floats) -> Floats:
        """The fuel or charge that this output takes in an hour."""
        return np.where(p > 0, p / self.efficiency, p * self.efficiency * self.is_storage)


def supply_of(
    sources: Sequence[Source], section: Ints, base_kva: float, consumed: float, unlimited: float
) -> Supply:
    def per_unit(values: Sequence[float], most: float = np.inf) -> Floats:
        return np.minimum(np.array(values, dtype=float) / base_kva, most)

    kind = np.array([source.kind for source in sources], dtype=str)
    is_grid, is_storage = kind == "grid", kind == "storage"
    charge_max = per_unit([source.charge_limit_kw for source in sources], unlimited)
    q_max = per_unit([source.q_max_kvar for source in sources], unlimited)
    kva = per_unit([np.inf if source.kva is None else source.kva for source in sources])
    size = np.maximum(per_unit([source.p_max_kw for source in sources]), charge_max)
    return Supply(
        section=section,
        size=np.where(size > 0, size, q_max).clip(1e-6, consumed),
        p_min=np.where(is_grid, -unlimited, -charge_max),
        q_max=np.minimum(q_max, kva),
        kva=kva,
        holder_kva=np.where(is_grid, kva, per_unit([source.holder_kva for source in sources])),
        is_grid=is_grid,
        is_storage=is_storage,
        burns=is_storage | (kind == "generator"),
        efficiency=np.where(is_storage, [source.efficiency for source in sources], 1.0),
        energy_initial=per_unit([source.usable_kwh(source.soc_initial) for source in sources]),
        energy_max=per_unit([source.usable_kwh(source.soc_max) for source in sources]),
    )
