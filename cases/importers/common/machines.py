"""What is assumed of a generator whose file gives only its kVA."""

import math

USUAL_POWER_FACTOR = 0.8
_HIGHEST_POWER_FACTOR = 0.85


def machine_kvar(kw: float, kva: float) -> float:
    """What the kVA leaves at full power. A machine whose kW fill its kVA still makes kvar at part load."""
    return math.sqrt(kva**2 - min(kw, _HIGHEST_POWER_FACTOR * kva) ** 2)
