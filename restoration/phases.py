"""Phase data: the wires at a bus, the ways of connecting to them, and the tables that only phases need."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Connection = Literal["wye", "delta", "open-delta", "centre-tapped"]
ShuntKind = Literal["capacitor", "reactor", "earthing"]

# Wires are numbered as OpenDSS numbers a bus's nodes: earth, three phases, then neutrals.
EARTH_WIRE = 0
PHASE_WIRES = (1, 2, 3)
NEUTRAL_WIRE = 4

Wires = tuple[int, ...]
Pair = tuple[int, int]

_LETTERS = "gabcn"
_WIRE = re.compile(r"n\d{1,4}|[gabcn]")
_WIRE_COUNTS: dict[str, tuple[tuple[int, ...], str]] = {
    "delta": ((2, 3), "two or three wires, such as ab or abc"),
    "open-delta": ((3,), "three wires, with the shared one in the middle"),
}


@dataclass(frozen=True, slots=True)
class CodeEntry:
    """One entry of a line code's symmetric matrices. Rows count along a line's `phases`, from 1."""

    code: str
    row: int
    column: int
    r_ohm_per_km: float
    x_ohm_per_km: float
    b_us_per_km: float = 0.0
    """Charging, in microsiemens."""


@dataclass(frozen=True, slots=True)
class Shunt:
    """A capacitor bank, which the plan switches; or a reactor or a neutral's earthing, which stay."""

    name: str
    bus: str
    kind: ShuntKind
    phases: str | None = None
    connection: Connection | None = None
    kvar: float = 0.0
    """What a capacitor makes, or a reactor draws, at the bus's nominal voltage."""
    kw: float = 0.0
    r_ohm: float = 0.0
    x_ohm: float = 0.0
    """These two are an earthing's."""
    normally_on: bool = True
    script_name: str | None = None
    script_steps: int | None = None
    """How many steps of a bank in the script make `kvar`, if more than one."""


@lru_cache(maxsize=1024)
def wires_of(phases: str) -> Wires:
    """Reads text such as `abc`, `an` or `B-C`. A fault is a `ValueError` that says what to write."""
    words = _WIRE.findall(letters := re.sub(r"[\s.,;/+-]", "", phases.lower()))
    if not words or "".join(words) != letters:
        raise ValueError("write letters such as abc or an: a, b and c are phases, n a neutral and g earth")
    wires = tuple(int(word[1:]) if word[1:] else _LETTERS.index(word) for word in words)
    if any(word[1:] and wire < NEUTRAL_WIRE for word, wire in zip(words, wires, strict=True)):
        raise ValueError("further neutrals are n5, n6 and so on")
    return wires


def spelled(wires: Wires | list[int]) -> str:
    return "".join(_LETTERS[wire] if wire <= NEUTRAL_WIRE else f"n{wire}" for wire in wires)


@lru_cache(maxsize=1024)
def pairs_of(wires: Wires, connection: Connection | None) -> tuple[Pair, ...]:
    """The two wires across each winding, or each equal part of a load. No connection means wye."""
    if len(set(wires)) < len(wires):
        raise ValueError("a wire is listed twice")
    if not any(wire in PHASE_WIRES for wire in wires):
        raise ValueError("needs at least one of the phases a, b and c")
    if connection in _WIRE_COUNTS:
        counts, needs = _WIRE_COUNTS[connection]
        if len(wires) not in counts:
            raise ValueError(f"{connection} needs {needs}")
        around = (*wires[1:], wires[0]) if connection == "delta" and len(wires) == 3 else wires[1:]
        return tuple(zip(wires, around, strict=False))
    *legs, star = wires if wires[-1] not in PHASE_WIRES else (*wires, EARTH_WIRE)
    if not all(wire in PHASE_WIRES for wire in legs):
        raise ValueError("the neutral or earth comes last, and once")
    if connection != "centre-tapped":
        return tuple((wire, star) for wire in legs)
    if len(legs) != 2:
        raise ValueError("centre-tapped needs its two legs, such as ab or abn")
    return (legs[0], star), (star, legs[1])
