"""An OpenDSS circuit as plain data, fetched from a process of its own.

That process keeps the engine's global settings, working directory and crashes away from the caller.
"""

import importlib.util
import pickle
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gridmend.cases.importers.common.account import Account
from gridmend.restoration.errors import GridmendError, InputError, Problem

TRANSFORMERS = ("transformer", "autotrans")
BANKS = ("capacitor", "reactor")
OTHER_INJECTIONS = ("isource", "vccs", "upfc", "vsconverter")
"""They give or take power, and a case has nothing like them."""


@dataclass
class Rating:
    """What a script has said of a generator at any point. None stands for nothing."""

    highest_kw: float | None = None
    kva: float | None = None
    max_kvar: float | None = None


@dataclass
class Element:
    kind: str
    name: str
    enabled: bool
    buses: list[str]
    phases: int
    properties: dict[str, str]
    nodes: list[list[int]] = field(default_factory=list)
    """For each terminal, the node of each conductor."""
    open_phases: int = 0
    admittance_s: NDArray[np.complex128] = field(default_factory=lambda: np.zeros((0, 0), complex))
    """The primitive matrix with every conductor closed; for branches, banks and voltage sources."""
    tap_ranges: list[tuple[float, float, int]] = field(default_factory=list)
    """For each winding of a regulator: its lowest and highest ratio, and its steps."""
    earthing_ohm: dict[int, complex] = field(default_factory=dict)
    """By terminal, between a star point that has a node of its own and earth."""
    output_kva: complex = 0
    """In the engine's solution; negative for a load."""
    growth: float = 1.0
    """What the script's year makes of a load."""
    is_cable: bool | None = None
    """None where the script does not tell."""
    companions: list[str] = field(default_factory=list)
    """The further capacitors of a bank that is built of several."""
    stated: frozenset[str] = frozenset()
    """The properties of a source or load that the script sets."""
    rating: Rating = field(default_factory=Rating)
    temperature_factor: float = 1.0
    inverter_efficiency: float = 1.0
    """These two are read from an inverter's curves, at its full output."""
    voltage_kv: float | None = None
    """Line to line, at a voltage source's terminal."""

    @property
    def is_branch(self) -> bool:
        in_series = self.kind in BANKS and len(set(self.buses)) == 2
        return in_series or self.kind in ("line", *TRANSFORMERS)

    @property
    def is_open(self) -> bool:
        return self.open_phases >= self.phases > 0

    @property
    def is_on(self) -> bool:
        """For a bank. Its control may have opened it, or taken out every step."""
        return not self.is_open and (self.kind != "capacitor" or any(self.numbers("states")))

    @property
    def deltas(self) -> list[bool]:
        """For each winding, or for the one terminal of another element."""
        connections = self.properties.get("conns") or self.properties.get("conn", "wye")
        return [word.lower() in ("delta", "ll") for word in re.findall(r"\w+", connections)]

    @property
    def is_neutral_only(self) -> bool:
        return not any(node in (1, 2, 3) for node in self.nodes[0])

    @property
    def transformer_name(self) -> str:
        """The one that a regulator's control moves."""
        return re.sub(r"^(transformer|autotrans)\.", "", self.properties["transformer"].lower())

    def numbers(self, name: str) -> list[float]:
        return [float(word) for word in re.findall(r"[^\s,\[\]]+", self.properties[name])]

    def number(self, name: str) -> float:
        return float(self.properties[name])

    def flag(self, name: str) -> bool:
        return self.properties.get(name, "").lower() in ("yes", "true")


@dataclass
class Circuit:
    name: str
    account: Account
    elements: list[Element]
    base_kv: dict[str, float]
    """Line to line for every bus; 0 where the script sets no base."""
    coordinates: dict[str, tuple[float, float]]
    load_multiplier: float
    band_pu: tuple[float, float]
    volts: dict[str, dict[int, complex]]
    """By bus and node. Empty if the engine finds no solution."""


def fetch_circuit(path: Path) -> Circuit:
    if importlib.util.find_spec("opendssdirect") is None:
        raise GridmendError("reading OpenDSS files needs the `opendss` extra: pip install OpenDSSDirect.py")
    with tempfile.TemporaryDirectory(prefix="gridmend-") as scratch:
        result_file = Path(scratch, "circuit.pickle")
        worker = [sys.executable, "-P", "-m", "gridmend.cases.importers.opendss.worker"]
        finished = subprocess.run(
            [*worker, path.resolve(), result_file], stdin=subprocess.DEVNULL, capture_output=True
        )
        messages = finished.stderr.decode(errors="replace").strip().splitlines()
        if not result_file.exists():
            reason = messages[-1] if messages else f"status {finished.returncode}"
            raise InputError(Problem(f"the OpenDSS engine stopped on this script ({reason})", path.name))
        result = pickle.loads(result_file.read_bytes())
    if isinstance(result, InputError):
        raise result
    for message in messages:
        if message.startswith("warning: "):
            result.account.note("Assumed", message.removeprefix("warning: "))
    return result
