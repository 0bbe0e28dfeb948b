"""Objects that are replaced between the requests of one read."""

import json
import threading

import numpy as np
import pyarrow as pa
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from system_support import BUCKET, s3_client, s3_environment
from werkzeug.serving import make_server

from gridmend.storage import store as stores
from gridmend.storage.lease import Lease
from gridmend.storage.parquet import read_parquet, write_parquet
from gridmend.storage.store import Store

pytestmark = pytest.mark.system


class Meddler:
    """moto, with an action before one of the coming requests for an object."""

    def __init__(self):
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.action = None

    def before_request(self, number, path, action):
        self._left, self._path, self.action = number, path, action

    def __call__(self, environ, start_response):
        if self.action and environ["PATH_INFO"].endswith(self._path):
            self._left -= 1
            if not self._left:
                action, self.action = self.action, None
                action()
        return self._moto(environ, start_response)


@pytest.fixture
def s3(monkeypatch):
    meddler = Meddler()
    server = make_server("127.0.0.1", 0, meddler, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    for name, value in (s3_environment(server.port) | {"AWS_EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(stores, "FIRST_DELAY_S", 0)
    s3_client(server.port).create_bucket(Bucket=BUCKET)
    yield Store(f"s3://{BUCKET}/lake"), meddler
    server.shutdown()


@pytest.mark.parametrize("request_number", [2, 3])
@pytest.mark.parametrize("new_rows", [50_000, 100_000, 200_000])
def test_a_part_that_is_replaced_during_a_read_comes_whole(s3, request_number, new_rows):
    store, meddler = s3
    # Numbers that do not compress, so that the file is several times 256 KiB.
    old, new = (pa.table({"x": np.random.default_rng(n).random(n)}) for n in (100_001, new_rows))
    write_parquet(store, "part", old.schema, [old])
    meddler.before_request(request_number, "/part", lambda: write_parquet(store, "part", new.schema, [new]))
    content = store.read("part")
    assert meddler.action is None
    assert content == store.read("part")

    meddler.before_request(request_number, "/part", lambda: write_parquet(store, "part", old.schema, [old]))
    assert pa.concat_tables(read_parquet(store, "part")) == old


def test_a_waiter_outlives_a_claim_that_is_renewed_or_released_during_a_read(s3):
    store, meddler = s3

    def renew(time):
        claim = {"host": "far", "pids": "other", "pid": 7, "time": time}
        store.write("lease/a.claim", json.dumps(claim).encode())

    def on_wait(holder):
        holders.append(holder)
        meddler.before_request(2, "/a.claim", lambda: store.delete("lease/a.claim"))

    holders = []
    renew(1.5)
    meddler.before_request(2, "/a.claim", lambda: renew(1.5678))
    with Lease(store, "lease", on_wait):
        assert (holders, meddler.action) == (["process 7 on far"], None)
