"""What an OpenDSS import writes for the feeder model."""

import pytest
from opendss_support import imported_here, small_circuit

from gridmend.restoration.feeder.circuit.as_built import as_built


def imported(folder, text, **options):
    (folder / "master.dss").write_text(text)
    return imported_here(folder / "master.dss", **options)


def by_name(table):
    return {element.name: element for element in table}


def test_regulators_and_banks_keep_their_names_and_a_fuse_is_a_switch(tmp_path):
    more = "New Fuse.f monitoredobj=Line.service\nNew Capacitor.spare bus1=a kv=12.47 kvar=150 states=[0]"
    case = imported(tmp_path, small_circuit("wye regulators", 0) + more).case
    circuit = as_built(case).circuit
    assert [line.name for line in case.lines if line.transformer] == ["r1", "r2", "r3"]
    assert [each.name for each in circuit.regulators] == ["r1", "r2", "r3"]
    assert all(each.normal + each.step * each.highest == pytest.approx(1.1) for each in circuit.regulators)
    assert [(each.name, round(each.kvar), each.normally_on) for each in case.shunts] == [
        ("bank", 300, True),
        ("spare", 150, False),
    ]
    assert {line.name for line in case.lines if line.switchable} == {"switch", "service"}
    assert (case.model, case.v_min_pu, case.v_max_pu) == ("feeder", 0.95, 1.05)
    assert not any(load.switchable for load in case.loads)


def test_switches_for_everything_and_the_papers_model(tmp_path):
    text = small_circuit("wye regulators", 0)
    for script, options in (
        (text, {"all_switchable": True}),
        (text.replace("switch=yes", "length=0.01"), {}),
    ):
        case = imported(tmp_path, script, **options).case
        assert all(each.switchable for each in (*case.lines, *case.loads))
    case = imported(tmp_path, text, model="paper").case
    assert (case.model, case.has_phases, sum(line.regulator for line in case.lines)) == ("paper", False, 1)


def test_only_what_the_intact_feeder_breaks_is_relaxed(tmp_path):
    more = "Edit Load.motor kw=620\nEdit Vsource.source pu=1.06\nNew Load.near bus1=head kv=12.47 kw=10"
    result = imported(tmp_path, small_circuit("delta-wye", 0) + more)
    lines, loads = by_name(result.case.lines), by_name(result.case.loads)
    assert lines["t"].limit_kw > 550 and lines["service"].rating_a > 400 and lines["switch"].rating_a == 400
    assert loads["near"].v_max_pu > 1.05 and loads["near"].v_min_pu is None
    assert as_built(result.case).loading.max() == pytest.approx(0.9998, abs=1e-4)
    assert "raised to its loading: service (" in str(result.account)


def test_a_limit_that_only_local_generation_keeps_is_relaxed_too(tmp_path):
    more = "Edit Load.motor kw=550\nNew Generator.chp bus1=end kv=0.48 kw=400 pf=0.85"
    assert as_built(imported(tmp_path, small_circuit("delta-wye", 0) + more).case).loading.max() <= 1


def test_wires_that_nothing_feeds_are_named(tmp_path):
    more = """New Line.spur phases=1 bus1=a.1 bus2=s.1
    New Line.tie phases=1 bus1=b.2 bus2=s.2 enabled=no
    New Load.astray phases=1 bus1=s.3 kv=7.2 kw=5"""
    result = imported(tmp_path, small_circuit("wye-wye", 0) + more)
    assert sorted(result.account.notes["Check"].values()) == [["astray"], ["tie"]]
    assert result.case.has_phases and as_built(result.case).converged.all()


def test_phases_that_cannot_be_kept_are_dropped_with_a_warning(tmp_path):
    result = imported(tmp_path, small_circuit("wye-wye", 0) + "New Load.odd bus1=a.1.1.2 kv=12.47 kw=5")
    assert not result.case.has_phases and "THE PHASES ARE DROPPED" in str(result.account)
