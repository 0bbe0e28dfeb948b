import itertools
import tempfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from storage_support import (
    attempts,
    counts_by_plain_readers,
    expected_attempts,
    publish_now,
    record,
    small_run,
)

from gridmend.storage import StorageError, journal, lease, publish
from gridmend.storage.progress import progress_of
from gridmend.storage.schemas import RAW_SCHEMAS
from gridmend.storage.store import Store


def test_overlapping_and_repeated_batches_give_each_scenario_once(tmp_path):
    run = small_run(tmp_path)
    record(run, [5, 6, 7, 8], attempt=1)
    record(run, range(7), attempt=2)
    publish_now(run)
    record(run, range(10), attempt=3)
    publish_now(run)

    assert attempts(run) == expected_attempts({k: 2 if k < 5 else 1 if k < 9 else 3 for k in range(10)})
    assert run.parts("results") == [f"part-0000{part}.parquet" for part in range(3)]
    assert counts_by_plain_readers(tmp_path / "results") == {20}
    assert not journal.pending_batches(run)


def test_a_retry_replaces_failed_rows_but_never_with_worse(tmp_path):
    run = small_run(tmp_path)
    record(run, [0, 1], attempt=1, failed=["mst"])
    publish_now(run)
    assert (progress_of(run).failed, progress_of(run).missing) == (2, 8)

    record(run, [0], attempt=2)
    record(run, [0, 1], attempt=3, failed=["ih", "mst"])
    publish_now(run)
    assert attempts(run)["results"] == [(0, 2), (0, 2), (1, 1), (1, 1)]
    assert attempts(run)["dispatch"] == [(0, 2), (0, 2), (1, 1)]
    assert list(progress_of(run).unsolved()) == list(range(1, 10))


def test_a_run_in_which_everything_failed_has_readable_empty_tables(tmp_path):
    run = small_run(tmp_path)
    record(run, range(10), failed=["ih", "mst"])
    publish_now(run)
    assert counts_by_plain_readers(tmp_path / "dispatch") == {0}
    assert (progress_of(run).failed, progress_of(run).unpublished) == (10, 0)


class Killed(BaseException):
    pass


def test_publishing_can_be_killed_before_any_write_or_delete(tmp_path, monkeypatch):
    for steps_allowed in itertools.count():
        run = small_run(tmp_path / str(steps_allowed))
        record(run, [0], attempt=1)
        record(run, [2], attempt=1, failed=["ih"])
        publish_now(run)
        record(run, [1, 2, 3, 4], attempt=2)
        record(run, [0, 4, 5], attempt=3)
        steps = itertools.count()

        def dying(action, steps=steps, steps_allowed=steps_allowed):
            def step(store, path, *content):
                if not path.endswith(".claim") and next(steps) == steps_allowed:
                    raise Killed
                return action(store, path, *content)

            return step

        with monkeypatch.context() as patch:
            patch.setattr(Store, "write", dying(Store.write))
            patch.setattr(Store, "delete", dying(Store.delete))
            try:
                publish_now(run)
                break
            except Killed:
                pass
        seen = attempts(run)["scenarios"]
        assert len(seen) == len(dict(seen))
        assert progress_of(run).solved == 6
        publish_now(run)
        assert attempts(run) == expected_attempts({0: 1, 1: 2, 2: 2, 3: 2, 4: 2, 5: 3})
    assert steps_allowed == 12  # two parts: four tables and two batches each


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.lists(st.integers(0, 9), min_size=1, unique=True), st.booleans()), max_size=6))
def test_any_order_of_batches_keeps_first_attempts_in_scenario_order(history):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(publish, "_ROWS_PER_GROUP", 3)
        run, first = small_run(folder), {}
        for attempt, (scenarios, then_publish) in enumerate(history):
            record(run, scenarios, attempt)
            first = dict.fromkeys(scenarios, attempt) | first
            if then_publish:
                publish_now(run)
        publish_now(run)
        assert attempts(run) == expected_attempts(first)
        assert [piece.num_rows for piece in run.scan("load_service")] == [4] * len(first)


@pytest.mark.parametrize("table", RAW_SCHEMAS)
def test_scenarios_of_a_deleted_file_are_solved_again(tmp_path, table):
    run = small_run(tmp_path)
    record(run, range(10), attempt=1)
    publish_now(run)
    run.store.delete(f"{run.layout.table(table)}/part-00001.parquet")
    assert list(progress_of(run).unsolved()) == [4, 5, 6, 7]

    # One at a time, since the rows that the other tables still hold must not count as published.
    for scenario in (4, 5, 6, 7):
        record(run, [scenario], attempt=2)
        publish_now(run)
        assert progress_of(run).missing == 7 - scenario
    assert attempts(run) == expected_attempts({k: 2 if 4 <= k < 8 else 1 for k in range(10)})


def test_a_damaged_file_is_named(tmp_path):
    run = small_run(tmp_path)
    record(run, [0])
    publish_now(run)
    run.store.write(f"{run.layout.table('results')}/part-00000.parquet", b"PAR1 cut short")
    with pytest.raises(StorageError, match=r"part-00000.parquet is damaged.*delete it and resume"):
        progress_of(run)


def test_a_killed_writers_file_is_invisible_and_later_removed(tmp_path):
    run = small_run(tmp_path)
    record(run, [0])
    publish_now(run)
    left_behind = tmp_path / run.layout.table("results") / ".part-00000.parquet.1f.tmp"
    left_behind.write_bytes(b"PAR1 cut short")
    assert counts_by_plain_readers(tmp_path / "results") == {2}
    record(run, [1])
    publish_now(run)
    assert not left_behind.exists()


def test_one_bad_read_does_not_condemn_a_file(tmp_path, monkeypatch):
    run = small_run(tmp_path)
    record(run, [0])
    publish_now(run)
    read, lengths = Store.read, iter([100, None, 100, 200, 300, 400])
    monkeypatch.setattr(Store, "read", lambda store, path: read(store, path)[: next(lengths)])
    assert run.read("results").num_rows == 2
    with pytest.raises(StorageError, match="try again") as refusal:
        run.read("results")
    assert "delete" not in str(refusal.value)


def test_a_part_is_published_alone_and_not_while_the_tables_must_stand_still(tmp_path, monkeypatch):
    run = small_run(tmp_path)
    record(run, range(10), attempt=1)
    with publish.tables_lease(run, part=0):
        assert publish.publish_part(run, 1)
    with publish.tables_lease(run) as report:
        monkeypatch.setattr(lease, "_pause", report._write_claim)
        assert not publish.publish_part(run, 2)
    assert attempts(run) == expected_attempts(dict.fromkeys(range(4, 8), 1))
    assert sorted(journal.pending_batches(run)) == [0, 2]


def test_a_publisher_that_lost_its_lease_overwrites_nothing(tmp_path, monkeypatch):
    run = small_run(tmp_path)
    record(run, [0], attempt=1)
    encode = publish.encode_parquet

    def stall_until_replaced(*arguments):
        content = encode(*arguments)
        monkeypatch.setattr(publish, "encode_parquet", encode)
        for claim in (tmp_path / run.layout.pending("tables")).iterdir():
            claim.unlink()
        record(run, [1], attempt=2)
        assert publish.publish_part(run, 0)
        return content

    monkeypatch.setattr(publish, "encode_parquet", stall_until_replaced)
    with pytest.raises(StorageError, match="took over"):
        publish.publish_part(run, 0)
    assert attempts(run) == expected_attempts({0: 1, 1: 2})
