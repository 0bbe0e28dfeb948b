import math
import tracemalloc
from dataclasses import replace

import pandas as pd
import pytest
from cases_support import places_of, refusal_of
from storms_support import stormy_town, study_file, study_of

from gridmend.cases import Study, load_study, sample_scenario
from gridmend.cases.studies.damage import event_file
from gridmend.cases.studies.damage.events import EventTable
from gridmend.restoration import InputError
from gridmend.storage import open_lake

VARY = "[vary]\nevents = 'events.csv'\n"
TABLE = "event,line,repair_hours\nBö,cd,1.5\ncalm,,\nBö,ab,\n007,tie,never\n"
EVENTS = [("Bö", {"ab": math.inf, "cd": 1.5}), ("calm", {}), ("007", {"tie": math.inf})]


def events_of(study):
    scenarios = (sample_scenario(study, index) for index in range(study.scenarios))
    return [
        (each.draws.event, {line.name: line.repair_hours for line in each.case.lines if line.damaged})
        for each in scenarios
    ]


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace(",", ";").replace("1.5", "1,5").encode("cp1252"),
        "Title\n\nLine, Repair (days) ,EVENT,note\n cd ,0.0625,Bö,x\n,,\n,,calm\nab,,Bo\u0308\ntie,inf,007\n",
        TABLE.replace("calm,,", "calm,NA,NA").replace("ab,", "ab,nan"),
        TABLE + "Bö,cd,1\nBö,cd,\nBö,,\n",
    ],
)
def test_a_table_as_people_save_it(tmp_path, content):
    assert events_of(study_of(tmp_path, VARY, events=content)) == EVENTS


def test_parquet_with_numbers_for_names_and_with_durations(tmp_path):
    case = stormy_town()
    case = replace(case, lines=(replace(case.lines[0], name="12"), *case.lines[1:]))
    path = study_file(tmp_path, VARY.replace("csv", "parquet"), case)
    frame = pd.DataFrame(
        {"event": [7, 3], "line": [12, None], "repair_hours": pd.to_timedelta(["90min", None])}
    )
    frame.astype({"event": "category"}).set_axis([5, 2]).to_parquet(tmp_path / "events.parquet")
    expected = [("7", {"12": 1.5}), ("3", {})]
    assert events_of(load_study(path)) == expected
    as_text = frame.assign(repair_hours=[1.5, None]).to_csv()
    assert "12.0" in as_text
    assert events_of(study_of(tmp_path, VARY, case, as_text)) == expected


@pytest.mark.parametrize(
    ("content", "row", "field", "cause"),
    [
        (
            TABLE + "\nx,braker,\ny,braker,\n",
            7,
            "line",
            "'braker'; did you mean 'breaker'? (also in 1 later row)",
        ),
        (TABLE + ",ab,\n", 6, "event", "a value is required"),
        (TABLE + "x,ab,-1\n", 6, "repair_hours", "not -1"),
        (TABLE + "x,ab,soon\n", 6, "repair_hours", "not a number"),
        (TABLE + "x,ab,1,5\n", 6, None, "decimal comma"),
        (TABLE + "x,,4\n", 6, "line", "needs its line"),
        ("event;line;repair_hours\nx;ab;1,5\nx;cd;1.200\n", 3, "repair_hours", "ambiguous"),
        ("event,line,repair_time\nx,ab,1\n", 1, "repair_hours", "did you mean"),
        ("event\nx\n", 1, "line", "missing"),
        ("event,line\n", None, None, "no event"),
        (b"PAR1 cut short", None, None, "not a whole Parquet file"),
    ],
)
def test_a_fault_names_its_row(tmp_path, content, row, field, cause):
    error = refusal_of(study_file(tmp_path, VARY, events=content), load_study)
    assert places_of(error) == [("events.csv", row, field)]
    assert cause in str(error)


def test_a_footnote_does_not_pass_silently_for_an_event(tmp_path, caplog):
    study_of(tmp_path, VARY, events=TABLE + "Source: forecast\n")
    assert "row 6: 'Source: forecast' stands alone" in caplog.text


def test_a_table_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(event_file, "MAX_EVENT_ROWS", 3)
    assert "limit of 3 rows" in str(refusal_of(study_file(tmp_path, VARY, events=TABLE), load_study))


def test_only_repairs_need_the_feeder_model(tmp_path):
    paper = stormy_town(model="paper")
    assert "needs the feeder model" in str(refusal_of(study_file(tmp_path, VARY, paper, TABLE), load_study))
    assert events_of(study_of(tmp_path, VARY, paper, "event,line\nx,ab")) == [("x", {"ab": math.inf})]


def test_crews_take_what_the_table_leaves_open_and_events_come_round_again(tmp_path):
    study = study_of(tmp_path, VARY, events=TABLE)
    assert "only 3 events" in str(refusal_of(study, load_study, scenarios=6))
    text = f"scenarios = 6\n{VARY}demand = [0.5, 1]\nrepairs = {{ crews = 1, hours = 4 }}"
    assert events_of(study_of(tmp_path, text)) == [("Bö", {"ab": 4, "cd": 1.5}), *EVENTS[1:]] * 2


def test_the_manifest_keeps_the_table_and_a_changed_one_cannot_resume(tmp_path):
    lake = open_lake(tmp_path / "lake")
    study = study_of(tmp_path, VARY, events=TABLE)
    lake.start_run(study, "one")
    lake.plan_run(study_of(tmp_path, VARY, events=TABLE.replace(",", ";")), "one")
    with pytest.raises(InputError, match="the event table has changed"):
        lake.plan_run(study_of(tmp_path, VARY, events=TABLE.replace("1.5", "2")), "one")
    (tmp_path / "events.csv").unlink()
    assert events_of(lake.run("storm").study) == EVENTS
    with pytest.raises(InputError, match="event table is damaged"):
        events_of(replace(study, events=replace(study.events, packed=study.events.packed[:-8])))


def test_a_large_table_costs_little_for_each_row(tmp_path):
    rows = 30_000
    lines = "".join(f"e{row // 2},{('ab', 'cd')[row % 2]},{row % 40}\n" for row in range(rows))
    path = study_file(tmp_path, VARY, events="event,line,repair_hours\n" + lines)
    tracemalloc.start()
    study = load_study(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * rows
    last = sample_scenario(Study.from_json(study.to_json()), rows // 2 - 1).draws
    assert (last.event, last.repair_hours) == ("e14999", (38, 39))


def test_a_table_as_format_2_stored_it_still_reads_and_keeps_its_hash(tmp_path):
    packed = (
        "eAGLjlZyiik1MEgzU9JRUEpOzMkF0QYG5kqxOgrRRjoKBjoKhiCmUmISWEUKiCzJTFWKjeVigIMf9YwItj0TnP2hHgAMfBKl"
    )
    stored = EventTable(3, True, "5b8b0c4e25ae8c2c23e2c830ac01669b1bd1375611936655ab7104bfd9e86c26", packed)
    study = study_of(tmp_path, VARY, events=TABLE)
    assert study.events == stored
    assert events_of(replace(study, events=stored)) == EVENTS
