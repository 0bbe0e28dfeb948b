import signal

import pytest

from gridmend.cases import load_case
from gridmend.restoration import Options, restore

ecos = pytest.importorskip("ecos")


@pytest.mark.parametrize("engine", ["direct", "cvxpy"])
def test_an_interrupt_that_ecos_reports_is_not_taken_for_its_failure(monkeypatch, engine):
    monkeypatch.setattr(ecos, "solve", lambda *_, **__: {"info": {"exitFlag": -4}})
    received = []
    before = signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        with pytest.raises(KeyboardInterrupt):
            restore(load_case("baran-wu-32"), options=Options(engine=engine))
    finally:
        signal.signal(signal.SIGINT, before)
    assert received == [signal.SIGINT]
