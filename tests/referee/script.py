"""A user's OpenDSS script, read as OpenDSS itself understands it."""

import numpy as np
from networkx.utils import UnionFind
from opendssdirect import dss as opendss

_SET_ASIDE = (
    *("regcontrol", "capcontrol", "swtcontrol", "fuse", "recloser", "relay", "invcontrol"),
    *("storagecontroller", "energymeter", "monitor", "generator", "pvsystem", "storage"),
)
_ENGINE = opendss.NewContext()


class Script:
    """Its elements and their buses. All scripts share one engine, so `compile` before each use."""

    def __init__(self, path):
        self.path, self.dss = path, _ENGINE
        dss = self.compile()
        self.buses, self.opened = {}, set()
        for name in dss.Circuit.AllElementNames():
            name = name.lower()
            if name.split(".")[0] not in _SET_ASIDE:
                dss.Circuit.SetActiveElement(name)
                self.buses[name] = [bus.split(".")[0].lower() for bus in dss.CktElement.BusNames()]
                ends = range(1, len(self.buses[name]) + 1)
                if not dss.CktElement.Enabled() or any(dss.CktElement.IsOpen(end, 0) for end in ends):
                    self.opened.add(name)
        dss.Text.Command("solve")
        self.normal_volts = self.volts()
        self.earthed = self._earthed()

    def compile(self):
        """The circuit with its controls and local sources off, and loads of constant power."""
        self.dss.Basic.AllowChangeDir(False)
        self.dss.Text.Commands(["clear", f'redirect "{self.path}"'])
        self.dss.Text.Commands([f"batchedit {kind}..* enabled=no" for kind in _SET_ASIDE])
        self.dss.Text.Command("batchedit load..* model=1 vminpu=0.6 vlowpu=0.5 vmaxpu=2")
        self.dss.Text.Command("set mode=snap controlmode=off loadmult=1 maxiterations=300 tolerance=1e-6")
        return self.dss

    def volts(self):
        values = np.array(self.dss.Circuit.AllBusVolts()).view(complex)
        return dict(zip(self.dss.Circuit.AllNodeNames(), values.tolist(), strict=True))

    def phases_at(self, bus):
        return [node for node in (1, 2, 3) if f"{bus}.{node}" in self.normal_volts]

    def direction(self, bus, node):
        """The phase's nominal voltage in p.u., with the bus's first phase at angle 0."""
        if node not in (1, 2, 3):
            return 0
        first = self.normal_volts[f"{bus}.{self.phases_at(bus)[0]}"]
        sixths = round(np.angle(self.normal_volts[f"{bus}.{node}"] / first) * 3 / np.pi)
        return np.exp(1j * np.pi / 3 * sixths)

    def _earthed(self):
        """The buses that lines join to a source or to an earthed winding."""
        levels, earths = UnionFind(), []
        for name, buses in self.buses.items():
            if name.startswith("vsource."):
                earths.append(buses[0])
            elif name.startswith("transformer.") and name not in self.opened:
                self.dss.Circuit.SetActiveElement(name)
                nodes = np.reshape(self.dss.CktElement.NodeOrder(), (len(buses), -1))
                self.dss.Transformers.Name(name.split(".", 1)[1])
                for winding, bus in enumerate(buses):
                    self.dss.Transformers.Wdg(winding + 1)
                    if not self.dss.Transformers.IsDelta() and 0 in nodes[winding]:
                        earths.append(bus)
            elif name.startswith(("line.", "reactor.")):
                levels.union(*buses)
        earthed = {levels[bus] for bus in earths}
        return {bus for buses in self.buses.values() for bus in buses if levels[bus] in earthed}
