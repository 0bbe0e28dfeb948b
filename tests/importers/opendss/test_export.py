"""The commands for a plan, run in OpenDSS after the script that the case came from."""

from dataclasses import replace

import numpy as np
import pytest
from cases_support import changed
from opendss_support import FEEDERS, engine_after, imported_here, needs_feeders, node_volts, small_circuit

from gridmend.cases import Study, load_case, load_study, sample_scenario
from gridmend.cases.importers.opendss.export import opendss_commands
from gridmend.cases.studies.study_file import Alternative
from gridmend.restoration import InputError, Line, Load, Source, restore
from gridmend.restoration.feeder.circuit.wiring import wiring_of

# Controls, meters, dispatch and scaling, each of which would spoil the state if it were left running.
RING = """Clear
New Circuit.ring basekv=12.47 bus1=head pu=1.02 r1=0.1 x1=0.6 r0=0.3 x0=1.1
New Linecode.wire nphases=3 r1=0.35 x1=0.42 r0=0.8 x0=1.3 units=km
New Transformer.reg buses=[head r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=125 ptratio=60 band=1
New Line.west r w switch=yes
New Line.east r e switch=yes
New Line.w1 w w1 linecode=wire length=4
New "Line.e 1!" e e1 linecode=wire length=9
New Line.tie e1 w1_open linecode=wire length=2
New Line.spur phases=1 bus1=w1.3 bus2=s.3 r1=0.9 x1=0.6 r0=0.9 x0=0.6
New Line.gate e1 g linecode=wire
New SwtControl.gate switchedobj=Line.gate
New Fuse.spur monitoredobj=Line.spur ratedcurrent=100
New Capacitor.bank bus1=w1 kv=12.47 numsteps=2 kvar=600
New CapControl.bank element=Line.w1 capacitor=bank type=voltage on=110 off=118 ptratio=60
New EnergyMeter.feeder Line.west
New Monitor.watch Line.w1
New Load.west bus1=w1 kv=12.47 kw=900 pf=0.9 model=2
New "Load.o'hare (2)" bus1=g kv=12.47 kw=700 pf=0.9 conn=delta
New Load.farm bus1=s.3 phases=1 kv=7.2 kw=60 pf=0.95
New PVSystem.roof bus1=s.3 phases=1 kv=7.2 pmpp=20 kva=25
New Generator.diesel bus1=g kv=12.47 kw=1000 kvar=600
New Storage.battery bus1=w1 kv=12.47 kwrated=800 kva=1000 kvarmax=600 kwhrated=4000 state=charging
Set LoadMult=0.9
Solve
"""


def confirm(case, script, period=0, plan=None):
    """Returns the plan, once OpenDSS has given its voltages, its holders' power and its served load."""
    plan = plan or restore(case, "ih_plus")
    commands = script.with_name("plan.dss")
    commands.write_text(opendss_commands(case, plan, period), encoding="utf-8")
    dss = engine_after(script)
    dss.Text.Command(f'redirect "{commands}"')
    volts, is_earthed = node_volts(dss), wiring_of(case).is_earthed
    for bus, earthed in zip(case.buses, is_earthed, strict=True):
        for phase, values in plan.phase_voltage_pu.get(bus.name, {}).items():
            theirs = abs(volts.get(f"{bus.name}.{'abc'.index(phase) + 1}", 0)) / (bus.kv * 1000 / 3**0.5)
            if earthed and not bus.name.endswith("_star"):
                assert theirs == pytest.approx(values[period] or 0, abs=1e-4), (bus.name, phase)

    def total_kva(kind):
        return sum(np.array(dss.CktElement.Powers()).view(complex).sum() for _ in kind)

    stage = [stage for stage in plan.stages if stage.from_period <= period][-1]
    holders = [plan.dispatch[island.slack] for island in stage.islands]
    assert -total_kva(dss.Vsources) == pytest.approx(
        sum(complex(each.p_kw[period], each.q_kvar[period]) for each in holders), rel=1e-3, abs=0.1
    )
    served = (load for load in case.loads if plan.served[load.name][period])
    cold = {name for name, periods in (plan.cold or {}).items() if periods[period]}
    served_kw = sum(
        load.p_kw
        * case.multipliers(load.profile)[period]
        * (case.cold_load_factor if load.name in cold else 1)
        for load in served
    )
    assert total_kva(dss.Loads).real == pytest.approx(served_kw, rel=1e-4)
    return plan


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    script = tmp_path_factory.mktemp("ring") / "ring.dss"
    script.write_text(RING)
    return imported_here(script).case, script


def test_the_intact_feeder(ring):
    assert confirm(*ring).weighted_loads == 3


def test_a_tie_from_a_dummy_bus_closes(ring):
    case = changed(ring[0], "lines", "west", damaged=True)
    plan = confirm(replace(case, sources=case.sources[:1]), ring[1])
    assert "tie" not in plan.open_lines and plan.weighted_loads == 3


def test_a_faulted_section_is_dark_and_an_island_runs_beside_the_grid(ring):
    plan = confirm(changed(ring[0], "lines", "e 1!", damaged=True), ring[1])
    assert {island.slack for island in plan.islands} == {"source", "diesel"}


def test_each_period_without_the_substation(ring):
    case = changed(changed(ring[0], "sources", "source", lost=True), "loads", "west", profile="day")
    case = replace(case, periods=2, profiles={"day": (1.0, 0.5)})
    plan = confirm(case, ring[1])
    assert confirm(case, ring[1], 1, plan).weighted_loads == 6


def test_what_was_added_to_the_case_is_added_to_the_circuit(ring):
    case = changed(changed(ring[0], "lines", "spur", damaged=True), "buses", "e1", capacitor_kvar=200.0)
    case = replace(
        case,
        lines=(*case.lines, Line("bypass", "e", "s", 3, 2, normally_open=True)),
        loads=(*case.loads, Load('x" Clear !', "e1", 50, 10)),
        sources=case.sources[:1],
    )
    assert confirm(case, ring[1]).weighted_loads == 4


def test_an_alternatives_tie_and_battery_are_added_to_the_circuit(ring):
    case = changed(changed(ring[0], "lines", "east", damaged=True), "lines", "tie", damaged=True)
    code = next(line.code for line in case.lines if line.name == "w1")
    tie = {"line": "T", "from_bus": "w", "to_bus": "g", "phases": "abc", "code": code, "length_km": 6}
    battery = {"source": "B", "kind": "storage", "bus": "e1", "p_max_kw": 50, "energy_kwh": 100}
    built = Alternative(name="A", cost=1, add_lines=(tie,), add_sources=(battery,))
    study = load_study(
        Study(name="ring", case=replace(case, sources=case.sources[:1]), alternatives=(built,))
    )
    plan = confirm(sample_scenario(study, 0, alternatives=["A"]).case, ring[1])
    assert plan.flow_kw["T"][0] > 600


@pytest.mark.parametrize("connection", ["four-wire", "centre-tapped", "three-winding", "open wye-open delta"])
def test_a_holder_behind_each_kind_of_transformer(connection, tmp_path):
    script = tmp_path / "small.dss"
    script.write_text(small_circuit(connection, 0))
    case = changed(
        imported_here(script).case, "lines", "t_2" if "winding" in connection else "t", damaged=True
    )
    if connection.startswith("open"):
        case = changed(case, "lines", "u", damaged=True)
    plan = confirm(replace(case, sources=(*case.sources, Source("G", "end", "generator", 600))), script)
    assert {island.slack for island in plan.islands} == {"source", "G"}


@needs_feeders
def test_the_bundled_feeder_is_the_published_one(tmp_path):
    script = tmp_path / "master.dss"
    script.write_text(f'Redirect "{FEEDERS / "opendss/123Bus/IEEE123Switches.dss"}"')
    case = changed(replace(load_case("ieee-123-feeder"), periods=1), "lines", "l55", damaged=True)
    assert "sw7" not in confirm(replace(case, sources=case.sources[:1]), script).open_lines


def test_names_that_opendss_cannot_hold_and_plans_without_phases_are_refused(ring):
    plan = restore(ring[0], "ih")
    for name in ("load.*", "load.a\nClear", "load.\"'([{"):
        with pytest.raises(InputError, match="no way to write"):
            opendss_commands(changed(ring[0], "loads", "west", script_name=name), plan)
    balanced = load_case("baran-wu-33")
    with pytest.raises(InputError, match="need a case with phases"):
        opendss_commands(balanced, restore(balanced))


def test_a_repair_the_substations_return_and_cold_loads_count_in_their_periods(tmp_path):
    script = tmp_path / "ring.dss"
    script.write_text(RING.replace("New CapControl", "! New CapControl"))
    case = imported_here(script).case
    case = changed(changed(case, "lines", "w1", damaged=True, repair_hours=1), "sources", "source", lost=True)
    case = replace(case, periods=4, substation_back_hours=2, cold_load_factor=1.2, cold_load_hours=1)
    plan = restore(case, "ih_plus")
    assert plan.served["west"][0] == 0 and sum(plan.cold["west"]) == 1
    assert next(island.slack for island in plan.stages[-1].islands) == "source"
    for period in range(4):
        confirm(case, script, period, plan)
