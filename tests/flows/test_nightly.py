"""The nightly flow's own code, with the solving left out."""

from datetime import UTC, datetime
from types import SimpleNamespace

from storms_support import study_file

from gridmend.cases import load_study, sample_scenario
from gridmend.flows import nightly
from gridmend.storage import open_lake


def test_each_night_reads_the_forecast_anew_and_a_resumed_one_keeps_its_own(tmp_path, monkeypatch):
    lake = open_lake(tmp_path / "lake")

    def start_only(study, *, run, seed, **_):
        lake.start_run(load_study(study, seed=seed), run)
        return SimpleNamespace(summary=SimpleNamespace(breaches=[], failed=0, planned=1, report_url=run))

    def events_of_night(day, forecast):
        scheduled = datetime(2026, 1, day, 2, 30, tzinfo=UTC)
        monkeypatch.setattr(nightly, "flow_run", SimpleNamespace(get_scheduled_start_time=lambda: scheduled))
        path = study_file(tmp_path, "[vary]\nevents = 'events.csv'", events=f"event,line\n{forecast}")
        study = lake.run("storm", nightly.nightly_flow.fn(str(path), str(tmp_path / "lake"))).study
        return [sample_scenario(study, index).draws.event for index in range(study.scenarios)]

    monkeypatch.setattr(nightly, "run_study", start_only)
    assert events_of_night(1, "gale,ab") == ["gale"]
    assert events_of_night(2, "ice,cd\ncalm,") == ["ice", "calm"]
    assert events_of_night(1, "ice,cd\ncalm,") == ["gale"]
