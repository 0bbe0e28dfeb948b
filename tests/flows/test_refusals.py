"""What is refused before any server starts, and the checks of workers."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from gridmend.cases.studies.study_file import Cluster
from gridmend.cli.main import main
from gridmend.flows import run_study
from gridmend.flows.cluster.start import started_workers
from gridmend.flows.nightly import night_id, night_seed
from gridmend.restoration import InputError
from gridmend.tasks.worker_checks import version_faults


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"workers": 2, "scheduler": "tcp://127.0.0.1:1"},
        {"scheduler": ""},
        {"scenarios": 0},
        {"methods": "ih,nope"},
        {"run": ""},
        {"wait_s": float("nan")},
    ],
)
def test_bad_input_writes_nothing(tmp_path, options):
    with pytest.raises(InputError):
        run_study("paper-32", lake=tmp_path / "lake", **options)
    assert not (tmp_path / "lake").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cron", "at night"], "not a cron schedule"),
        (["--cron", "30 2 * * *", "--timezone", "Mars/Olympus"], "unknown time zone"),
    ],
)
def test_a_bad_schedule_is_refused(capsys, options, message):
    assert main(["schedule", "nightly", *options]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("class_path", "message"),
    [("no_such_module.Cluster", "cannot load"), ("builtins.dict", "not a Dask cluster class")],
)
def test_a_study_can_name_only_a_cluster_class(class_path, message):
    cluster = Cluster.model_validate({"class": class_path})
    with (
        pytest.raises(InputError, match=message),
        started_workers(cluster, None, None, scenarios=1, wait_s=1),
    ):
        pass


def test_a_cluster_class_does_not_give_its_options_away(monkeypatch):
    import distributed

    def refuse(self, **options):
        raise ValueError(f"bad options {options}")

    monkeypatch.setattr(distributed.SpecCluster, "__init__", refuse)
    cluster = Cluster.model_validate(
        {"class": "distributed.SpecCluster", "options": {"env": ["KEY=hunter2"]}}
    )
    with (
        pytest.raises(InputError, match="bad options") as refusal,
        started_workers(cluster, 1, None, scenarios=1, wait_s=1),
    ):
        pass
    assert "hunter2" not in str(refusal.value)


def test_versions_must_match_but_for_pythons_patch_level():
    driver = {"python": "3.11.7", "gridmend": "0.2.0", "pyscipopt": "6.3.0"}
    assert version_faults(driver, {"python": "3.11.9", "gridmend": "0.2.0"}) == []
    assert version_faults(driver, {"python": "3.12.7", "gridmend": "0.2.1"}) == [
        "python 3.12.7 where the driver has 3.11.7",
        "gridmend 0.2.1 where the driver has 0.2.0",
    ]


def test_each_night_has_its_own_id_and_seed_in_any_time_zone():
    # The clocks go back, so half past two comes twice.
    first = datetime(2026, 10, 25, 2, 30, tzinfo=ZoneInfo("Europe/Berlin"))
    second = first.replace(fold=1)
    assert (night_id(first), night_id(second)) == ("night-20261025T003000Z", "night-20261025T013000Z")
    assert night_seed(1, first) == night_seed(1, first.astimezone(UTC))
    assert len({night_seed(1, first), night_seed(1, second), night_seed(2, first)}) == 3
