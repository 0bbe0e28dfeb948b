import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridmend.storage import StorageError
from gridmend.storage import lease as leases
from gridmend.storage.lease import Lease
from gridmend.storage.store import Store


def test_contenders_never_hold_it_together(tmp_path):
    store, start, inside = Store(tmp_path), threading.Barrier(4), []

    def hold(name):
        start.wait()
        with Lease(store, "lease"):
            inside.append(name)
            time.sleep(0.05)
            company = list(inside)
            inside.remove(name)
        return company

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(hold, range(4))) == [[0], [1], [2], [3]]
    assert store.files("lease") == []


def test_the_claim_of_a_dead_process_is_taken_over_at_once(tmp_path):
    program = (
        "import os, sys; from gridmend.storage.lease import Lease, Store\n"
        "Lease(Store(sys.argv[1]), 'lease').try_acquire(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path], check=True)
    assert len(Store(tmp_path).files("lease")) == 1
    successor = Lease(Store(tmp_path), "lease")
    assert successor.try_acquire()
    successor.release()


def test_a_claim_expires_only_when_it_stops_changing(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "RENEW_S", 3600)
    monkeypatch.setattr(leases, "EXPIRY_S", 0.05)
    holder, rival = Lease(Store(tmp_path), "lease"), Lease(Store(tmp_path), "lease")
    with holder:
        assert not rival.try_acquire()
        time.sleep(0.1)
        holder._write_claim()
        monkeypatch.setattr(leases, "EXPIRY_S", 3600)
        assert not rival.try_acquire()
        holder.confirm()

        monkeypatch.setattr(leases, "EXPIRY_S", 0)
        assert rival.try_acquire()
        with pytest.raises(StorageError, match="took over"):
            holder.confirm()
    rival.confirm()
    rival.release()


def test_parts_are_held_side_by_side_but_not_twice_nor_with_the_whole(tmp_path):
    def lease(part=None):
        return Lease(Store(tmp_path), "lease", part=part)

    with lease(0), lease(1):
        assert not lease(0).try_acquire()
        assert not lease().try_acquire()
    with lease():
        assert not lease(0).try_acquire()


@pytest.mark.parametrize("claim", [b'{"host": "far", "pids": "other", "pid": 1}', b'{"host": "cut sh', b"[]"])
def test_a_dead_or_unreadable_claim_is_outwaited_and_a_live_one_is_not(tmp_path, monkeypatch, claim):
    store = Store(tmp_path)
    store.write("lease/a.claim", claim)
    lease = Lease(store, "lease", part=0)
    monkeypatch.setattr(leases, "_pause", lambda: store.write("lease/a.claim", claim + b" "))
    assert not lease.acquire_unless_in_use()

    monkeypatch.setattr(leases, "_pause", lambda: monkeypatch.setattr(leases, "EXPIRY_S", 0))
    assert lease.acquire_unless_in_use()
    lease.release()
    assert store.files("lease") == []
