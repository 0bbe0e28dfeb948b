"""A plan carried out in OpenDSS on the user's own script. The case gives only demands, damage and limits."""

import math
from dataclasses import dataclass, field

import numpy as np
from networkx.utils import UnionFind

from .audit import stage_at
from .balanced_flow import POWER_TOLERANCE, VOLTAGE_TOLERANCE_PU, band, demand_kva, holder_kva, source_room
from .layout import Layout
from .script import Script
from .timeline import case_at, cold_loads


@dataclass
class State:
    """What an operator sets in one period."""

    period: int
    open_lines: set
    levels_pu: dict
    """By holder."""
    served: set
    outputs_kva: dict
    taps: dict = field(default_factory=dict)
    banks_on: set = field(default_factory=set)

    @classmethod
    def of(cls, case, plan, period):
        stage, buses = stage_at(plan, period), {source.name: source.bus for source in case.sources}
        return cls(
            period,
            set(stage.open_lines),
            {each.slack: plan.voltage_pu[buses[each.slack]][period] for each in stage.islands},
            {name for name, flags in plan.served.items() if flags[period]},
            {name: complex(each.p_kw[period], each.q_kvar[period]) for name, each in plan.dispatch.items()},
            {name: ratios[period] for name, ratios in plan.taps.items()},
            {name for name, flags in plan.capacitors.items() if flags[period]},
        )


def _named(row, kind):
    name = (row.script_name or row.name).lower().split(":")[0]
    return name if name.split(".")[0] in (kind, "line", "transformer", "reactor") else f"{kind}.{name}"


def _around(nodes):
    return list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))[: 1 if len(nodes) == 2 else 3]


class Replay:
    def __init__(self, path):
        self.script = Script(path)
        self.dss = self.script.dss

    def faults(self, case, plan):
        """What OpenDSS finds wrong in any period of the plan, in words."""
        return [
            f"period {period}: {fault}"
            for period, cold in enumerate(cold_loads(case, plan.served))
            for fault in self.faults_in(case_at(case, period, cold), State.of(case, plan, period))
        ]

    def faults_in(self, case, state, allowance=1.02):
        """`allowance` is in tolerances. The default leaves OpenDSS a fiftieth of one for its own error."""
        self.case, self.state, self.layout = case, state, Layout(case)
        self.holders = [source for source in case.sources if source.name in state.levels_pu]
        self.script.compile()
        if faults := list(self._switch()):
            return faults
        faults = list(self._set_taps())
        self.dss.Text.Commands([*self._set_loads_and_banks(), *self._set_sources(), "makebuslist", "init"])
        self.dss.Text.Command("solve")
        self.volts = self.script.volts()
        if not np.isfinite(list(self.volts.values())).all() or not self._has_converged():
            return ["OpenDSS does not converge"]
        room = dict([*self._load_room(), *self._branch_room(), *self._holder_room()])
        return faults + [
            f"{limit} is broken by {-value:.3g} tolerances"
            for limit, value in room.items()
            if value < -allowance
        ]

    def _has_converged(self):
        """Behind a delta winding, only rounding sets the voltage to earth, so OpenDSS may never settle it.

        There, the voltages between phases must meet its tolerance instead.
        """
        if self.dss.Solution.Converged():
            return True
        self.dss.Text.Commands(["set maxiterations=1", "solve"])
        moved = {node: volts - self.volts[node] for node, volts in self.script.volts().items()}
        for node, step in moved.items():
            bus = node.rsplit(".", 1)[0]
            common = 0 if bus in self.script.earthed else moved[f"{bus}.{self.script.phases_at(bus)[0]}"]
            if (
                not abs(step - common)
                <= self.dss.Solution.Convergence() * self.layout.kv[bus] * 1000 / 3**0.5
            ):
                return False
        return True

    def _element(self, line):
        name = _named(line, "transformer")
        return (
            name if name in self.script.buses and self.layout.is_transformer(line) else _named(line, "line")
        )

    def _switch(self):
        """Finds the live buses on the script's own elements, and takes out all else."""
        out, commands = set(self.script.opened), []
        for line in self.case.lines:
            name = self._element(line)
            at_lost_bus = not line.switchable and {line.from_bus, line.to_bus} & self.layout.lost
            if line.damaged or at_lost_bus or line.name in self.state.open_lines:
                out.add(name)
            elif name in out:
                out.remove(name)
                commands += [f"enable {name}", f"close {name} 1", f"close {name} 2"]
        joined = UnionFind()
        for name in self.script.buses.keys() - out:
            joined.union(*self.script.buses[name])
        roots = {joined[holder.bus] for holder in self.holders}
        self.on = {
            name for name, buses in self.script.buses.items() if name not in out and joined[buses[0]] in roots
        }
        self.live = {bus.name for bus in self.case.buses if joined[bus.name] in roots}
        self.dss.Text.Commands(commands + [f"disable {name}" for name in self.script.buses.keys() - self.on])
        if len(roots) < len(self.holders):
            yield "two holders are joined"
        if self.live & self.layout.barred:
            yield f"the faulted or lost {sorted(self.live & self.layout.barred)} is live"
        for load in self.case.loads:
            is_live, is_served = _named(load, "load") in self.on, load.name in self.state.served
            if is_live != is_served and (is_served or not load.switchable):
                wrong = "dark, but counts as served" if is_served else "live, but counts as dark"
                yield f"{load.name} is {wrong}"

    def _set_taps(self):
        for line in self.case.lines:
            name = self._element(line) if line.regulator else None
            if name not in self.on:
                continue
            ratio = self.state.taps[name.split(".", 1)[1]]
            bus = line.from_bus if line.ratio_side == "from" else line.to_bus
            self.dss.Text.Command(f"edit {name} wdg={self.script.buses[name].index(bus) + 1} tap={ratio}")
            self.dss.Transformers.Name(name.split(".", 1)[1])
            low, high = self.dss.Transformers.MinTap(), self.dss.Transformers.MaxTap()
            step = (ratio - low) / (high - low) * self.dss.Transformers.NumTaps()
            if not low - 1e-9 <= ratio <= high + 1e-9 or abs(step - round(step)) > 1e-3:
                yield f"{line.name} has no tap {ratio}"

    def _set_loads_and_banks(self):
        for load in self.case.loads:
            kva, name = demand_kva(self.case, load, self.state.period), _named(load, "load")
            is_served = load.name in self.state.served
            yield f"edit {name} kw={kva.real} kvar={kva.imag}" if is_served else f"disable {name}"
        for bank in self.case.shunts:
            if bank.kind == "capacitor":
                states = " ".join(str(int(bank.name in self.state.banks_on)) * (bank.script_steps or 1))
                yield f"edit {_named(bank, 'capacitor')} states=[{states}]"

    def _nodes(self, source):
        if source.phases is None:
            return self.script.phases_at(source.bus)
        return ["abc".index(letter) + 1 for letter in source.phases if letter in "abc"]

    def _set_sources(self):
        self.held_by = {}
        for number, source in enumerate(self.case.sources):
            bus, nodes, kv = source.bus, self._nodes(source), self.layout.kv[source.bus] / math.sqrt(3)
            if source.kind == "grid":
                self.held_by[source.name] = [_named(source, "vsource")]
                if source not in self.holders:
                    yield f"disable {_named(source, 'vsource')}"
            elif source in self.holders:
                self.held_by[source.name] = [f"vsource.holder{number}_{node}" for node in nodes]
                for name, node in zip(self.held_by[source.name], nodes, strict=True):
                    angle, ohm = np.angle(self.script.direction(bus, node), deg=True), 1e-6 * kv**2
                    yield (
                        f"new {name} phases=1 bus1={bus}.{node} basekv={kv} angle={angle} "
                        f"pu={self.state.levels_pu[source.name]} r1=0 x1={ohm} r0=0 x0={ohm}"
                    )
            elif bus in self.live and (kva := self.state.outputs_kva.get(source.name)):
                is_delta = source.connection == "delta" or bus not in self.script.earthed
                star = 4 if "n" in (source.phases or "") else 0
                pairs = _around(nodes) if is_delta else [(node, star) for node in nodes]
                for here, there in pairs:
                    across = abs(self.script.direction(bus, here) - self.script.direction(bus, there))
                    yield (
                        f"new load.source{number}_{here} phases=1 bus1={bus}.{here}.{there} kv={kv * across} "
                        f"kw={-kva.real / len(pairs)} kvar={-kva.imag / len(pairs)} vminpu=0.6 vmaxpu=2 "
                        # As a wye it would leak a millionth to earth, which unsettles a bus that has none.
                        f"conn={'delta' if is_delta else 'wye'}"
                    )

    def _load_room(self):
        for load in (load for load in self.case.loads if load.name in self.state.served):
            self.dss.Loads.Name(_named(load, "load").split(".", 1)[1])
            nodes, bus = self.dss.CktElement.NodeOrder(), load.bus
            if self.dss.Loads.IsDelta() or nodes[-1] in (1, 2, 3):
                pairs = _around(nodes[:3]) + [
                    (node, 0) for node in nodes if node and bus in self.script.earthed
                ]
            else:
                pairs = [(node, nodes[-1]) for node in nodes[:-1]]
            low, high = band(self.case, load)
            for here, there in pairs:
                across = self.volts.get(f"{bus}.{here}", 0) - self.volts.get(f"{bus}.{there}", 0)
                nominal = abs(self.script.direction(bus, here) - self.script.direction(bus, there))
                pu = abs(across) / (nominal * self.layout.kv[bus] * 1000 / math.sqrt(3))
                limit = f"{load.name}: the band, at {pu:.4f} p.u. across nodes {here} and {there},"
                yield limit, min(pu - low, high - pu) / VOLTAGE_TOLERANCE_PU

    def _by_terminal(self, values):
        return np.array(values).view(complex).reshape(self.dss.CktElement.NumTerminals(), -1)

    def _branch_room(self):
        for line in self.case.lines:
            name = self._element(line)
            if name not in self.on or min(line.limit_kw, line.rating_a) == math.inf:
                continue
            self.dss.Circuit.SetActiveElement(name)
            if name.startswith("transformer."):
                kva, buses = self._by_terminal(self.dss.CktElement.Powers()).sum(1), self.script.buses[name]
                ends = (kva[np.array(buses) == bus].sum() for bus in (line.from_bus, line.to_bus))
                loading = max(map(abs, ends)) / line.limit_kw
            else:
                is_phase = np.isin(self.dss.CktElement.NodeOrder(), (1, 2, 3))
                amperes = abs(self._by_terminal(self.dss.CktElement.Currents())).ravel()[is_phase]
                from_kw = line.limit_kw / (
                    len(amperes) / 2 * self.layout.kv[line.from_bus] / math.sqrt(3) or 1
                )
                loading = amperes.max(initial=0) / (from_kw if from_kw < math.inf else line.rating_a)
            yield f"{line.name}: its rating", (1 - loading) / POWER_TOLERANCE

    def _holder_room(self):
        period, loads = (
            self.state.period,
            [each for each in self.case.loads if each.name in self.state.served],
        )
        size = sum(abs(demand_kva(self.case, load, period)) for load in loads)
        for holder in self.holders:
            phases = []
            for name in self.held_by[holder.name]:
                self.dss.Circuit.SetActiveElement(name)
                phases += list(-self._by_terminal(self.dss.CktElement.Powers())[0])
            total = sum(phases)
            yield from source_room(self.case, holder, period, total, holds=True).items()
            if holder.kind != "grid":
                loading = max(map(abs, phases)) * len(phases) / (holder_kva(holder) or 1e-9)
                yield f"{holder.name}: the kVA of a phase", (1 - loading) / POWER_TOLERANCE
            if (stated := self.state.outputs_kva.get(holder.name)) is not None:
                error = abs(total - stated) / (min(size, holder_kva(holder)) + 1)
                yield f"{holder.name}: the match of {total:.5g} kVA to {stated:.5g}", -error / POWER_TOLERANCE
