"""The live page's server, over real sockets."""

import base64
import dataclasses
import json
import socket
import threading
import time
import weakref
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.errors import InputError
from rsfsdr.output.web import ending, feed, live
from rsfsdr.output.web.live import LivePage
from rsfsdr.output.web.server import parse_address
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.stream.views import Detail, View
from tests.output.reports import report
from tests.output.web.runs import noise, run

SOURCE = open_loopback(load_config("sonar"))


@pytest.fixture(autouse=True)
def no_wait_for_a_last_poll(monkeypatch):
    monkeypatch.setattr(live, "PATIENCE", 0.0)


@pytest.fixture
def page():
    with LivePage(SOURCE) as served:
        yield served


def ask(page, path, method="GET", headers=None):
    with closing(HTTPConnection(urlsplit(page.url).netloc, timeout=30)) as connection:
        connection.request(method, path, headers=headers or {})
        answer = connection.getresponse()
        return answer.status, answer.read()


def state(page, after=0):
    answer = json.loads(ask(page, f"/state?after={after}")[1], parse_constant=pytest.fail)
    names, values = answer["rows"]["columns"], base64.b64decode(answer["rows"]["values"])
    return answer | {"rows": np.frombuffer(values, [(name, "<f8") for name in names])}


def test_it_listens_on_the_loopback_address_unless_told_otherwise(page):
    assert urlsplit(page.url).hostname == "127.0.0.1"
    assert parse_address("8000") == parse_address(":8000") == ("127.0.0.1", 8000)
    assert parse_address("[::1]:8000") == ("::1", 8000)


@pytest.mark.parametrize("address", ["127.0.0.1", "127.0.0.1:70000", "http://127.0.0.1:80/", ""])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        LivePage(SOURCE, address)


def test_a_port_in_use_is_named(page):
    with pytest.raises(InputError, match=f"Cannot serve the page at {urlsplit(page.url).netloc}"):
        LivePage(SOURCE, urlsplit(page.url).netloc)


def test_other_origins_can_neither_read_nor_pause(page):
    for headers in (
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "elsewhere.invalid", "Origin": "http://elsewhere.invalid"},
    ):
        assert ask(page, "/state", "GET", headers)[0] == 403
        assert ask(page, "/pause", "POST", headers)[0] == 403
    assert not state(page)["paused"]
    assert ask(page, "/pause", "POST", {"Origin": page.url.rstrip("/")})[0] == 200
    assert state(page)["paused"]


def test_a_tunnel_or_a_link_may_open_the_page(page):
    assert ask(page, "/state", headers={"Host": "localhost:9000"})[0] == 200
    assert ask(page, "/", headers={"Sec-Fetch-Site": "cross-site"})[0] == 200


def test_it_serves_its_own_files_alone_and_cannot_pause_a_radio():
    with LivePage(dataclasses.replace(SOURCE, live=True)) as page:
        assert ask(page, "/live.js")[0] == 200
        assert ask(page, "/../live.py")[0] == 404
        assert ask(page, "/pause", "POST")[0] == 404


def test_each_browser_gets_what_is_new_to_it(page):
    reports = [*run(noise(30)), report(30, status="gap"), report(31, warnings=("clipped",))]
    for each in reports:
        page.write(each)
    whole, rest = state(page), state(page, after=25)
    assert whole["rows"]["range"].tolist() == [each.detections[0].range_m for each in reports[:30]]
    assert set(whole["rows"]["target"]) == {1}
    assert whole["rows"]["track"].tolist() == [0, 0, *[1] * 28]
    [track] = whole["last"]["tracks"]
    assert track["range_m"] == pytest.approx(1500 + 30 * reports[-1].time_s, abs=0.3)
    assert rest["rows"]["cpi"].tolist() == [25, 26, 27, 28, 29]
    assert (rest["statuses"], rest["warnings"]) == ({"ok": 31, "gap": 1}, {"clipped": 1})
    assert state(page, after=rest["written"])["rows"].size == 0


def test_history_is_bounded_and_a_fast_run_is_sampled_but_counted_whole(monkeypatch):
    monkeypatch.setattr(feed, "MOST_ROWS", 100)
    reports = run(noise(live.HISTORY + 1))
    first = weakref.ref(reports[0])
    with LivePage(SOURCE) as page:
        while reports:
            page.write(reports.pop(0))
        assert first() is None
        answer = state(page)
    assert 90 < answer["rows"].size <= 100
    assert answer["rows"]["cpi"][-1] == live.HISTORY
    assert np.diff(answer["rows"]["cpi"]).max() < 50
    assert answer["statuses"] == {"ok": live.HISTORY + 1}


def test_a_stalled_browser_holds_up_neither_reports_nor_other_browsers_nor_the_exit():
    with socket.socket() as stalled, LivePage(SOURCE) as page:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", urlsplit(page.url).port))
        # Far more than the sockets hold, and never read.
        stalled.sendall(b"GET /bokeh.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
        assert stalled.recv(12) == b"HTTP/1.1 200"
        for each in run(noise(100)):
            page.write(each)
        assert state(page)["written"] == 100
    with pytest.raises(ConnectionRefusedError):
        ask(page, "/")


def test_more_tabs_than_may_wait_all_hear_of_the_end(monkeypatch):
    monkeypatch.setattr(ending, "RETURN_SECONDS", 0.0)
    with ThreadPoolExecutor(5) as tabs, LivePage(SOURCE) as page:
        asked = [tabs.submit(ask, page, "/end") for _ in range(ending.MOST_WAITING + 1)]
        [displaced], waiting = wait(asked, return_when=FIRST_COMPLETED)
        assert displaced.result() == (200, b"{}")
        (stop := threading.Event()).set()
        page.linger(stop)
        for _, body in [ask(page, "/end"), *(each.result() for each in waiting)]:
            assert json.loads(body)["ended"]


@pytest.mark.parametrize(
    ("watched", "cpi_seconds", "maps"), [(True, 1 / 64, 32), (False, 1 / 64, 5), (True, 0.5, 65)]
)
def test_maps_are_few_and_fewer_if_unwatched_or_dear(page, monkeypatch, watched, cpi_seconds, maps):
    if watched:
        state(page)
    now, wanted = float(int(time.monotonic()) + 1), 0
    with monkeypatch.context() as patch:
        patch.setattr(live, "PATIENCE", 1e6)
        patch.setattr(live, "time", SimpleNamespace(monotonic=lambda: now))
        for cpi in range(640):
            wants = page.wants_view() is Detail.MAP
            now += cpi_seconds
            if wants:
                page.show(View(report(cpi), None, None, object(), cpi_seconds))
                wanted += 1
    assert wanted == maps


def test_speed_counts_only_the_cpis_that_were_estimated(page, monkeypatch):
    with monkeypatch.context() as clock:
        for n in range(101):
            clock.setattr(live, "time", SimpleNamespace(monotonic=lambda n=n: n / 50))
            page.write(report(n, status="dropped" if n % 2 else "ok"))
    # 25 CPIs of 0.32 s in each second.
    assert state(page)["speed"] == pytest.approx(8)
