"""What pandapower's sources can do, its workbooks, and a substation that is lost."""

from dataclasses import replace
from pathlib import Path

import pytest

from gridmend.cases import load_case, load_study, write_case
from gridmend.cases.importers.common.starter_study import starter_study
from gridmend.cases.importers.formats import read_file, read_net
from gridmend.restoration import restore
from gridmend.restoration.errors import InputError

pp = pytest.importorskip("pandapower")

FILES = Path(__file__).parents[1] / "files"
both_models = pytest.mark.parametrize("model", ["paper", "feeder"])


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network(name="works", f_hz=60)
    head, mid, end = (pp.create_bus(net, 20, name=name) for name in ("head", "007", 5))
    pp.create_ext_grid(net, head)
    pp.create_line(net, head, mid, 2.5, "NA2XS2Y 1x95 RM/25 12/20 kV", name="cable")
    pp.create_line(net, mid, end, 4, "94-AL1/15-ST1A 20.0", name="span")
    pp.create_load(net, end, 1, 0.3)
    pp.create_load(net, head, 0.01, name="yard")
    pp.create_gen(net, mid, -0.4, name="pump", vm_pu=0.999)
    pp.create_gen(net, end, 0, name="standby", sn_mva=0.5, vm_pu=0.998)
    pp.create_sgen(net, end, 0.1, name="roof", max_p_mw=0.3, sn_mva=0.25)
    pp.create_storage(net, end, 0, 2, name="battery", min_p_mw=-0.5, max_p_mw=0.5, sn_mva=0.25)
    return net


@both_models
def test_sources_have_their_capability_and_a_pump_its_demand(net, model):
    result = read_net(net, model=model)
    pp.runpp(net, numba=False)
    assert result.account.load_kw == 1410
    assert result.account.loss_kw == pytest.approx(1000 * net.res_line.pl_mw.sum(), rel=1e-3)
    sources = {source.name: source for source in result.case.sources}
    assert (sources["standby"].p_max_kw, sources["standby"].q_max_kvar) == (400, 300)
    assert sources["roof"].p_max_kw == 250
    battery = sources["battery"]
    assert (battery.kva or abs(complex(battery.p_max_kw, battery.q_max_kvar))) == pytest.approx(250)
    assert 240 < battery.p_max_kw == battery.charge_limit_kw <= 250
    lines = [(line.length_km, line.construction) for line in result.case.lines]
    assert lines == [(2.5, "underground"), (4, "overhead")]


@both_models
def test_a_workbook_is_the_same_net(net, tmp_path, model):
    pytest.importorskip("openpyxl")
    assert read_file(FILES / "pandapower-workbook.xlsx", model=model).account.load_kw == 1000
    # The same sheets as `to_excel` writes, which needs a further package.
    with pytest.importorskip("pandas").ExcelWriter(
        path := tmp_path / "net.xlsx", engine="openpyxl"
    ) as writer:
        for title, frame in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
            frame.to_excel(writer, sheet_name=title[:31])
        net.bus[["name"]].set_index("name").assign(remark="checked").to_excel(writer, sheet_name="Read me")
    assert read_file(path, model=model).case == read_net(net, model=model).case
    with pytest.raises(InputError, match="this is a pandapower net"):
        load_case(path)


def starter_plan(result, folder, edit=str):
    write_case(result.case, folder)
    (folder / "study.toml").write_text(edit(starter_study(result)))
    return restore(load_study(folder / "study.toml").case, "ih")


@both_models
def test_a_lost_substation_is_no_path(tmp_path, model):
    plan = starter_plan(read_file(FILES / "lost-substation-backfed.json", model=model), tmp_path)
    assert plan.served == {"loadA": (1,), "loadB": (0,)}
    assert not any("hv" in island.buses for island in plan.islands)


@both_models
def test_nor_is_a_load_at_its_bus_served(net, tmp_path, model):
    assert starter_plan(read_net(net, model=model), tmp_path).served["yard"] == (0,)


def test_a_lost_source_is_no_path_when_a_feeder_case_runs_under_the_papers_model():
    case = read_file(FILES / "lost-substation-backfed.json").case
    lost = tuple(replace(source, lost=source.kind == "grid") for source in case.sources)
    plan = restore(replace(case, sources=lost), "ih")
    assert (plan.served["loadB"], plan.open_lines) == ((0,), ("TA",))


def test_a_paper_study_of_format_1_keeps_its_result(tmp_path):
    result = read_file(FILES / "lost-substation-backfed.json")
    plan = starter_plan(result, tmp_path, lambda text: text.replace("format = 2", "format = 1"))
    assert plan.served["loadB"] == (1,)
