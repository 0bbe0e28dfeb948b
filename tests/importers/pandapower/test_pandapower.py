import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from gridmend.cases.importers import from_pandapower, import_case, to_pandapower
from gridmend.cases.importers.formats import read_file, read_net
from gridmend.restoration import InputError, Source, restore

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")

VERSION_1 = Path(__file__).parents[1] / "files" / "version1.json"


def by_name(table):
    return {element.name: element for element in table}


def loss_kw(net):
    pp.runpp(net, numba=False)
    return 1000 * sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))


def town():
    """Two substations, each kind of switch, and indices that sort differently as text."""
    net = pp.create_empty_network(name="town")
    for index, kv in {0: 110, 1: 20, 2: 20, 10: 20, 11: 20, 20: 20, 21: 0.4, 30: 20}.items():
        pp.create_bus(net, kv, index=index, geodata=(index, 1.5))
    pp.create_bus(net, 20, index=40, in_service=False)
    pp.create_ext_grid(net, 0, 1.01)
    pp.create_ext_grid(net, 30)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-1, name="main")
    pp.create_transformer(net, 20, 21, "0.4 MVA 20/0.4 kV", parallel=2, name="street")
    spare = pp.create_transformer(net, 0, 2, "25 MVA 110/20 kV", name="spare")
    pp.create_switch(net, 2, spare, "t", closed=False)
    cable = "NA2XS2Y 1x95 RM/25 12/20 kV"
    pp.create_line(net, 1, 2, 3, cable, parallel=2, name="double")
    pp.create_switch(net, 2, pp.create_line(net, 2, 10, 2, cable, name="switched"), "l")
    pp.create_line(net, 11, 20, 1, cable, name="plain")
    pp.create_switch(net, 30, pp.create_line(net, 20, 30, 4, cable, name="tie"), "l", closed=False)
    pp.create_line(net, 1, 20, 1, cable, in_service=False, name="off")
    pp.create_line(net, 1, 40, 1, cable, name="to nowhere")
    pp.create_switch(net, 10, 11, "b", name="coupler")
    pp.create_load(net, 10, 4, 1, scaling=0.5, name="mill")
    pp.create_load(net, 21, 0.3, 0.1)
    pp.create_load(net, 2, 9, in_service=False)
    pp.create_load(net, 40, 9)
    pp.create_sgen(net, 11, 1, scaling=0.4, type="PV", name="roofs")
    pp.create_storage(
        net, 20, 0.2, 2, soc_percent=50, min_e_mwh=0.2, min_p_mw=-0.5, max_p_mw=0.3, name="bank"
    )
    pp.create_shunt(net, 10, -0.3, step=2, max_step=2, vn_kv=21)
    return net


def three_winding(**tap):
    net = pp.create_empty_network()
    for kv in (110, 20, 10, 10):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w[["tap_step_degree", *tap]] = [0.0, *tap.values()]
    pp.create_impedance(net, 2, 3, 0.01, 0.03, 10)
    pp.create_loads(net, [1, 3], [15, 8], [4, 3])
    pp.create_motor(net, 2, 1, 0.8, efficiency_percent=90)
    pp.create_ward(net, 1, 1, 0.5, 2, 0.4)
    return net


def town_with(add):
    net = town()
    add(net)
    return net


def close_a_ring(net):
    net.line.loc[net.line.name == "off", "in_service"] = True


def tabulate_the_tap(net):
    import pandas

    step = {"id_characteristic": 0, "step": -1, "voltage_ratio": 0.96, "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pandas.DataFrame([step | {"vk_percent": 9.0, "vkr_percent": 2.0}])
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table"]] = True, 0


NETS = {
    "town": town,
    "meshed": lambda: town_with(close_a_ring),
    "voltage control": lambda: town_with(lambda net: pp.create_gen(net, 2, 1, 1.03)),
    "parallel lines": lambda: town_with(lambda net: pp.create_line(net, 20, 11, 3, "48-AL1/8-ST1A 20.0")),
    "tabulated tap": lambda: town_with(tabulate_the_tap),
    "three windings": lambda: three_winding(tap_side="mv", tap_pos=3),
    "tap at the star point": lambda: three_winding(tap_side="hv", tap_pos=-4, tap_at_star_point=True),
    "case33bw": networks.case33bw,
    "cigre_mv": lambda: networks.create_cigre_network_mv("all"),
    "mv_oberrhein": networks.mv_oberrhein,
}


@pytest.mark.parametrize("name", NETS)
def test_as_built_flow_equals_pandapowers(name):
    net = NETS[name]()
    account = read_net(net).account
    assert account.loss_kw == pytest.approx(loss_kw(net), rel=1e-3)
    assert account.min_voltage_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-4)


def test_switches_service_scaling_and_signs():
    result = read_net(town())
    lines, sources = by_name(result.case.lines), by_name(result.case.sources)
    assert {name: (line.switchable, line.normally_open) for name, line in lines.items()} == {
        **dict.fromkeys(("double", "plain", "main", "street"), (False, False)),
        **dict.fromkeys(("switched", "coupler"), (True, False)),
        **dict.fromkeys(("tie", "off", "spare"), (True, True)),
    }
    assert (result.account.load_kw, result.account.loops) == (2300, 3)
    assert lines["double"].r_ohm == pytest.approx(0.313 * 3 / 2)
    assert (sources["roofs"].kind, sources["roofs"].p_max_kw) == ("solar", 400)
    bank = sources["bank"]
    assert (bank.p_max_kw, bank.charge_max_kw, bank.energy_kwh) == (500, 300, 2000)
    assert (bank.soc_initial, bank.soc_min) == (0.5, 0.1)
    assert [source.bus for source in sources.values() if source.kind == "grid"] == ["0", "30"]
    assert (result.case.buses[3].name, result.case.buses[3].x) == ("10", 10)


def test_every_line_can_be_made_switchable(capsys):
    assert all(line.switchable for line in from_pandapower(town(), all_switchable=True).lines)
    assert "every line is switchable, as asked" in capsys.readouterr().err


def test_a_loop_with_no_switch_gets_one():
    net = town_with(lambda net: pp.create_lines(net, [1, 2], [11, 11], [1, 5], "48-AL1/8-ST1A 20.0"))
    assert not by_name(read_net(net).case.lines)["line7"].switchable
    result = read_net(net, model="paper")
    assert result.account.notes["Assumed"]["a switch in each loop that has none, on its weakest line"] == [
        "line7"
    ]
    assert by_name(result.case.lines)["line7"].switchable


def test_json_in_every_wrapping_equals_the_net(tmp_path):
    net, path = town(), tmp_path / "town.json"
    current = json.loads(pp.to_json(net))
    by_column = {
        name: json.loads(table.to_json()) for name, table in net.items() if hasattr(table, "columns")
    }
    in_text_order = json.loads(json.dumps(by_column | {"name": "town"}, sort_keys=True))
    for content in (current, current | {"_object": json.dumps(current["_object"])}, in_text_order):
        path.write_text(json.dumps(content))
        assert import_case(path, quiet=True) == from_pandapower(net, quiet=True)


def test_version_1_has_kilowatts_old_names_and_negative_generation():
    case = read_file(VERSION_1).case
    line, transformer = case.lines
    assert (case.name, [bus.name for bus in case.buses]) == ("old net", ["hv", "mv", "end"])
    assert (case.buses[2].x, case.buses[2].y, case.loads[0].p_kw) == (3, 4, 750)
    assert case.buses[2].shunt_kvar == pytest.approx(2 * math.pi * 60 * 400e-9 * 20e3**2 / 2000)
    assert line.limit_kw == pytest.approx(math.sqrt(3) * 20 * 200)
    assert (transformer.r_ohm, transformer.x_ohm, transformer.tap) == pytest.approx(
        (36.3, 48.4, 0.97), rel=1e-4
    )
    assert [(source.kind, source.p_max_kw) for source in case.sources[1:]] == [
        ("solar", 200),
        ("generator", 300),
    ]


def test_modules_that_a_file_names_are_not_imported(tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(VERSION_1.read_text())
    content["extra"] = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert len(read_file(tmp_path / "net.json").case.buses) == 3
    assert "named_by_the_file" not in sys.modules


def test_a_fault_names_table_index_and_column():
    net = town()
    net.load.loc[1, "bus"] = 99
    with pytest.raises(InputError, match="net, load 1, field bus: there is no bus 99"):
        read_net(net)


def test_unknown_tables_are_reported(tmp_path):
    net = town_with(lambda net: pp.create_dcline(net, 1, 2, 1, 0, 0, 1, 1))
    net["loadcases"] = net.load.set_axis(list("abcd"))
    pp.to_json(net, str(tmp_path / "net.json"))
    for result in (read_net(net), read_file(tmp_path / "net.json")):
        assert result.account.notes["Dropped"]["tables that are not modelled"] == ["dcline", "loadcases"]


def test_the_manuals_example_reproduces_its_plan():
    manual = (Path(__file__).parents[3] / "docs" / "importing.md").read_text()
    names = {}
    exec(manual.split("```python")[1].split("```")[0], names)
    assert 1000 * names["net"].res_line.pl_mw.sum() == pytest.approx(names["plan"].loss_kwh, abs=0.01)


def fed_with_a_regulator():
    case = read_net(town()).case
    lines = [
        replace(line, r_ohm=1e-6, x_ohm=1e-4, tap=0.96, regulator=True) if line.name == "plain" else line
        for line in case.lines
    ]
    return replace(case, lines=tuple(lines), v_max_pu=1.1)


def islanded_for_two_periods():
    case = fed_with_a_regulator()
    return replace(
        case,
        sources=(
            *(s for s in case.sources if s.kind != "grid"),
            Source("diesel", "2", "generator", 1200, 1500),
        ),
        lines=tuple(replace(line, damaged=line.name == "tie") for line in case.lines),
        loads=tuple(replace(load, profile="day") for load in case.loads),
        profiles={"day": (1.0, 0.7)},
        periods=2,
    )


@pytest.mark.parametrize("make", [fed_with_a_regulator, islanded_for_two_periods])
@pytest.mark.parametrize("model", ["paper", "feeder"])
def test_a_plan_as_a_net_reproduces_the_plan(make, model):
    case = replace(make(), model=model)
    plan = restore(case)
    assert any(any(served) for served in plan.served.values())
    for period in range(case.periods):
        net = to_pandapower(case, plan, period)
        pp.runpp(net, numba=False)
        voltages = dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True))
        live = {bus: voltage for bus, voltage in voltages.items() if not math.isnan(voltage)}
        assert live == pytest.approx(
            {bus: v[period] for bus, v in plan.voltage_pu.items() if v[period]}, abs=1e-6
        )
        for name, p_mw in zip(net.ext_grid.name, net.res_ext_grid.p_mw, strict=True):
            assert 1000 * p_mw == pytest.approx(plan.dispatch[name].p_kw[period], abs=0.01)
    with pytest.raises(InputError, match="period"):
        to_pandapower(case, plan, case.periods)
