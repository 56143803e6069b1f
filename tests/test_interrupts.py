"""The first signal asks for a stop, and a later one insists."""

import signal

import pytest

from rsfsdr import interrupts


def test_a_signal_delivered_twice_is_one_request(monkeypatch):
    before = signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(interrupts, "ECHO_SECONDS", 3600.0)
    with interrupts.stop_on_signals() as stop:
        assert not stop.is_set()
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        assert stop.wait(60)
        monkeypatch.setattr(interrupts, "ECHO_SECONDS", -1.0)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs hang-ups")
@pytest.mark.parametrize("nohup", [False, True])
def test_a_hang_up_stops_the_run_except_under_nohup(nohup):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN if nohup else lambda *_: None)
    try:
        with interrupts.stop_on_signals() as stop:
            signal.raise_signal(signal.SIGHUP)
            assert stop.wait(0.05 if nohup else 60) is not nohup
    finally:
        signal.signal(signal.SIGHUP, before)
