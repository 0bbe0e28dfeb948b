from pathlib import Path

import pytest

from gridmend.cases.importers.formats import read_file
from gridmend.cases.importers.matpower.script import read_script
from gridmend.restoration.errors import InputError

RING = (Path(__file__).parents[1] / "files" / "ring.m").read_text()
LINE_AFTER_RING = RING.count("\n") + 1


def imported(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "ring.m"
    path.write_bytes(text.encode(encoding))
    return read_file(path)


def by_name(table):
    return {element.name: element for element in table}


def test_trailing_conversions_and_arithmetic_in_cells(tmp_path):
    result = imported(tmp_path, RING)
    loads, lines = by_name(result.case.loads), by_name(result.case.lines)
    assert {name: load.p_kw for name, load in loads.items()} == {"D2": 400, "D3": 240, "D4": 800, "D5": -80}
    assert loads["D4"].q_kvar == 600
    assert (lines["L1"].r_ohm, lines["L1"].x_ohm, lines["L1"].limit_kw) == (0.5, 0.4, 5000)
    assert [name for name, line in lines.items() if line.normally_open] == ["L5"]
    assert all(line.switchable for line in lines.values())
    assert by_name(result.case.buses)["3"].capacitor_kvar == 200
    assert (result.case.v_min_pu, result.case.v_max_pu) == (0.9, 1.1)
    assert (result.account.load_kw, result.account.loops) == (1360, 1)


def test_the_substation_is_not_held_to_its_pmax(tmp_path):
    (grid,) = imported(tmp_path, RING).case.sources
    assert (grid.kind, grid.v_pu, grid.p_max_kw) == ("grid", 1.02, float("inf"))


def test_losses_equal_pandapowers_with_a_tap_charging_and_a_voltage_holding_generator(tmp_path):
    pandapower = pytest.importorskip("pandapower")
    edits = """mpc.bus(4, 2) = PV; mpc.bus(2, GS) = 0.05;
        mpc.gen = [mpc.gen; 4 0.2 0 1 -1 1.03 100 1 0.4 0];
        mpc.branch(1, 9) = 0.98; mpc.branch(2, 5) = 0.01;"""
    result = imported(tmp_path, RING + edits)

    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 5, 11)
    pandapower.create_ext_grid(net, 0, 1.02 / 0.98)
    for start, end, r, x in ((0, 1, 0.5, 0.4), (1, 2, 0.8, 0.6), (2, 3, 0.9, 0.5), (1, 4, 0.3, 0.2)):
        pandapower.create_line_from_parameters(net, start, end, 1, r, x, 0, 1)
    pandapower.create_loads(net, [1, 2, 3, 4], [0.4, 0.24, 0.8, -0.08], [0.3, 0.18, 0.6, -0.06])
    pandapower.create_shunt(net, 1, q_mvar=-0.05, p_mw=0.05)
    pandapower.create_shunt(net, 2, q_mvar=-0.25)
    pandapower.create_gen(net, 3, 0.2, 1.03)
    pandapower.runpp(net, numba=False)
    assert result.account.loss_kw == pytest.approx(1000 * net.res_line.pl_mw.sum(), rel=1e-4)
    assert result.case.sources[1].p_max_kw == 400


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2 +3]", [[-1, 3]]),
        ("[2 (3)]", [[2, 3]]),
        ("[(1 -2) 4]", [[-1, 4]]),
        ("-2^2", [[-4]]),
        ("2^3^2", [[64]]),
        ("2^-1*4", [[2]]),
        ("8/2/2 - 1 - 1", [[0]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[1 2]'", [[1], [2]]),
        ("1:2:1+4", [[1, 3, 5]]),
        ("1.5D2", [[150]]),
        ("m(end, 2:end)", [[5, 6]]),
        ("m(m(:, 1) > 1, 1)", [[4]]),
        ("m(find(m(:, 2) == 2), 3)", [[3]]),
    ],
)
def test_arithmetic_follows_matlab(expression, value):
    assert read_script(f"m = [1 2 3; 4 5 6];\nx = {expression};").variables["x"].tolist() == value


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc = 1;",
        "mpc.bus(:, PD) = rand(5, 1);",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * unknown;",
        "factor = max([1 2]); mpc.bus(:, PD) = factor;",
        "mpc.bus(9, PD) = 1;",
        "mpc.bus(:, PD) = [1 2];",
        "mpc.bus(:, PD) *= 2;",
        "mpc.bus = mpc.bus * mpc.bus';",
        "mpc.('bus') = 1;",
        "mpc.bus = 1:1e12;",
        "for k = 1:5, mpc.bus(k, PD) = 0; end",
        "eval('mpc.bus(:, 3) = 0');",
        "system('touch ran');",
        "!touch ran",
        "other_script",
        "[mpc, ok] = runpf(mpc);",
        "mpc.bus = [1 2",
        "x = " + "(" * 2000 + "1" + ")" * 2000,
    ],
    ids=lambda statement: statement[:30],
)
def test_what_is_not_understood_is_refused_with_its_line(tmp_path, monkeypatch, statement):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=f"ring.m: line {LINE_AFTER_RING}:"):
        imported(tmp_path, RING + statement)
    assert not (tmp_path / "ran").exists()


def test_what_cannot_change_the_data_is_passed_over(tmp_path):
    extra = "mpc.gencost = zeros(1, 7); note = 'x'; disp(note)\nend\nfunction helper\nsystem('x')"
    assert imported(tmp_path, RING + extra).case == imported(tmp_path, RING).case


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (RING.replace("\n", "\r\n"), "utf-8-sig"),
        (RING, "utf-16"),
        (RING.replace("% Five", "% Fünf"), "cp1252"),
        (RING.replace("mpc", "net"), "utf-8"),
        (RING.replace("mpc = ring", "[mpc] = ring()"), "utf-8"),
        (RING.replace("mpc = ring", "[baseMVA, bus, gen, branch] = ring").replace("mpc.", ""), "utf-8"),
    ],
    ids=["windows", "utf-16", "code page", "other struct", "brackets", "version 1"],
)
def test_other_spellings_give_the_same_case(tmp_path, text, encoding):
    assert imported(tmp_path, text, encoding).case == imported(tmp_path, RING).case


def test_faulty_cells_are_all_listed(tmp_path):
    with pytest.raises(InputError) as caught:
        imported(tmp_path, RING + "mpc.branch(2, 2) = 77; mpc.bus(3, PD) = 0/0;")
    assert str(caught.value).splitlines() == [
        "ring.m, mpc.bus, row 3, field PD: nan is not a finite number",
        "ring.m, mpc.branch, row 2, field T_BUS: 77 is not in the bus table",
    ]


def test_a_short_row_is_named_by_its_line(tmp_path):
    with pytest.raises(InputError, match="line 9: this row has 12 cells, and the others have 13"):
        imported(tmp_path, RING.replace("\t1\t1\t1;", "\t1\t1;", 1))


def test_an_isolated_bus_goes_with_its_load_and_lines(tmp_path):
    result = imported(tmp_path, RING + "mpc.bus(5, BUS_TYPE) = NONE;")
    assert (len(result.case.buses), len(result.case.lines), result.account.load_kw) == (4, 3, 1440)


def test_the_band_is_widened_to_the_feeders_own_voltages(tmp_path):
    result = imported(tmp_path, RING + "mpc.bus(:, [PD QD]) = 6 * mpc.bus(:, [PD QD]);")
    assert result.case.v_min_pu < result.account.min_voltage_pu < result.case.v_min_pu + 0.012 < 0.9
    assert "does not cover" in str(result.account)


def test_a_feeder_with_no_power_flow_still_imports(tmp_path):
    result = imported(tmp_path, RING + "mpc.bus(:, PD) = 1000 * mpc.bus(:, PD);")
    assert result.account.loss_kw is None
    assert "not computed: the power flow of the normal state does not converge" in str(result.account)
