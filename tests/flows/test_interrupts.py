import contextlib
import signal

import pytest

from gridmend.flows.interrupts import interrupts_deferred, interrupts_remembered


class Interrupt(BaseException):
    pass


@pytest.fixture(params=[signal.SIGINT, signal.SIGTERM])
def send(request):
    def interrupt(*_):
        raise Interrupt

    before = signal.signal(request.param, interrupt)
    yield lambda: signal.raise_signal(request.param)
    assert signal.signal(request.param, before) is interrupt


def test_a_deferred_signal_is_handled_when_asked_or_at_the_end(send):
    with pytest.raises(Interrupt), interrupts_deferred() as handle:
        send()
        with pytest.raises(Interrupt):
            handle()
        handle()
        send()
        reached_the_end = True
    assert reached_the_end


def test_a_third_signal_does_not_wait(send):
    with interrupts_deferred():
        send()
        send()
        with pytest.raises(Interrupt):
            send()


def test_a_swallowed_interrupt_comes_back(send):
    with pytest.raises(Interrupt), interrupts_remembered() as raise_again:
        raise_again()
        with contextlib.suppress(Interrupt):
            send()
        with pytest.raises(Interrupt):
            raise_again()
        raise ImportError("what a library made of it")
