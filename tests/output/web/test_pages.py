"""Both pages in headless Chromium. Any console error or outside request fails the test."""

import dataclasses
import io
import re
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect
from scipy.signal import welch

from benchmarks.browser import ALL_DRAWN, chromium, chromium_path
from rsfsdr.cli.main import run_cli
from rsfsdr.config import load_config
from rsfsdr.output.meanings import MEANINGS
from rsfsdr.output.web import digest, live
from rsfsdr.output.web.live import LivePage
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.simulator import simulate
from rsfsdr.stream.pipeline import estimated, process
from rsfsdr.stream.views import Detail, Picture, RangeVelocityMap, View
from rsfsdr.tracking.tracker import Tracker
from tests.output.reports import CPI_SECONDS, detection, report
from tests.output.web.runs import CORRELATION, STD, estimate, noise, run, saved
from tests.system import need
from tests.tracking.motions import STREET, steady
from tests.tracking.test_bearing import crossing, radial, seen

#: Milliseconds. The receiver may have to compile first, on a busy machine.
PATIENCE = 120_000
STOPPED = threading.Event()
STOPPED.set()
MARKUP = "<img src=x onerror=alert(1)><b>$$x$$ &amp;"
_COLUMNS = """name => {
    const found = Bokeh.documents.map((each) => each.get_model_by_name(name)).find(Boolean);
    return Object.fromEntries(Object.entries(found.data).map(([key, row]) => [key, [...row]]));
}"""
_PEAKS_AT = """velocity => {
    const sources = Bokeh.documents.map((each) => each.get_model_by_name("spectrogram.power"));
    const { image, y, dh } = sources.find(Boolean).data;
    if (!image.length) return false;
    const [rows, columns] = image[0].shape;
    const top = Math.floor(image[0].indexOf(Math.max(...image[0])) / columns);
    const size = dh[0] > 10 ? 1e-3 : 1;
    return Math.abs((y[0] + (dh[0] * (top + 0.5)) / rows) * size - velocity) < 0.015;
}"""
_VIEW = "[...Bokeh.index].find((view) => view.model.name === id)"


@pytest.fixture(scope="module")
def browser():
    need(chromium_path(), "chromium is not on PATH")
    expect.set_options(timeout=PATIENCE)
    with chromium() as launched:
        yield launched


@contextmanager
def opened(browser, url, width=1366, outlives=False):
    """Only a tab that ``outlives`` its server may find no one there."""
    problems = []

    def hear(line):
        if line.type in ("error", "warning") and not (outlives and "ERR_CONNECTION" in line.text):
            problems.append(line)

    def check(request):
        if not request.url.startswith((url, "data:")):
            problems.append(request.url)

    with closing(browser.new_page(viewport={"width": width, "height": 768})) as tab:
        tab.set_default_timeout(PATIENCE)
        tab.on("request", check)
        tab.on("pageerror", lambda error: problems.append(error))
        tab.on("console", hear)
        tab.goto(url)
        assert not problems
        tab.wait_for_function(ALL_DRAWN)
        yield tab
        assert tab.evaluate("() => document.documentElement.scrollWidth") <= width
        assert not problems


def drawn(tab, layer):
    return {key: np.array(values) for key, values in tab.evaluate(_COLUMNS, layer).items()}


def axis_labels(tab, panel):
    return tab.evaluate(f"id => {_VIEW}.model.axes.map((axis) => axis.axis_label)", panel)


def pixel_of(tab, panel, x, y):
    script = f"""([id, x, y]) => {{
        const {{ x_scale, y_scale }} = {_VIEW}.frame;
        return [x_scale.compute(x), y_scale.compute(y)];
    }}"""
    return tab.evaluate(script, [panel, x, y])


def look_at(tab, view):
    tab.get_by_role("button", name=view).click()
    tab.wait_for_function(ALL_DRAWN)


def picture_of(tab, panel):
    return imread(io.BytesIO(tab.locator(f"#{panel} .plot").screenshot()))[..., :3]


def numbers(locator):
    text = locator.inner_text().replace(",", "").replace("−", "-")
    return [float(number) for number in re.findall(r"-?[\d.]+", text)]


def test_the_live_page_shows_the_simulated_targets_where_they_are(browser):
    targets = [
        {"range": 3100.4, "velocity": 41.3, "snr_db": 30},
        {"range": 9020.7, "velocity": -62.9, "snr_db": 26},
    ]
    source = open_loopback(load_config("sdr", {"scene.targets": targets}), 12)
    with LivePage(source) as page, opened(browser, page.url) as tab:
        expect(tab.locator("#status")).to_have_text("Waiting for the first samples.")
        reports = process(page.source, viewer=page)
        page.write(next(reports))
        expect(tab.locator("#cpis")).to_have_text("1 of 12")
        expect(tab.locator("#targets tbody button")).to_have_text(["new", "new"])
        for each in reports:
            page.write(each)
        page.linger(STOPPED)
        expect(tab.locator("#status")).to_have_text("The run has ended, after 12 CPIs.")
        expect(tab.locator("#map .note")).to_contain_text("CPI 11")
        marks = drawn(tab, "map.detections")
        assert drawn(tab, "map.labels")["text"].tolist() == ["1", "2"]
        picture = picture_of(tab, "map")
        for n, target in enumerate(targets):
            place = target["range"] + target["velocity"] * 11 * CPI_SECONDS, target["velocity"]
            shown = numbers(tab.locator("#targets tbody tr").nth(n))
            assert abs(shown[1] - place[0]) < 5 * shown[2] < 1.5
            assert abs(shown[3] - place[1]) < 5 * shown[4] < 0.3
            assert (marks["x"][n], marks["y"][n]) == pytest.approx(place, abs=1.5)
            # Viridis has this much green only in the top quarter of its scale.
            x, y = map(round, pixel_of(tab, "map", *place))
            assert picture[y - 5 : y + 6, x - 5 : x + 6, 1].max() > 0.78
            assert picture[y - 5 : y + 6, x + 40 : x + 51, 1].max() < 0.5
        expect(tab.locator("#zoom h2")).to_have_text("Zoom on target 1")
        tab.locator("#map .plot").click(position={"x": x + 15, "y": y})
        expect(tab.locator("#zoom h2")).to_have_text("Zoom on target 2")
        assert drawn(tab, "velocity.estimates")["y"] == pytest.approx([-62.9] * 12, abs=0.3)
        shown = "() => [...document.querySelectorAll('main > *')].filter((e) => e.offsetParent)"
        ids = f"{shown}.filter((e) => e.getBoundingClientRect().bottom < 768).map((e) => e.id)"
        assert tab.evaluate(ids) == ["map", "targets", "choice", "range", "velocity", "spectrogram"]
        look_at(tab, "Health")
        assert tab.evaluate(ids)[:4] == ["receiver", "spectrum", "hops", "targets"]
        assert np.ptp(drawn(tab, "hops.tones")["y"]) == pytest.approx(31 * 500e3 / 1e9)
        assert drawn(tab, "spectrum.level")["x"][[0, 128]] == pytest.approx([5.79, 5.8])


def check_spots(tab, config):
    """Each ring has a spot at its centre, no larger than the waveform resolves."""
    expect(tab.locator("#status")).to_contain_text("The run has ended")
    power, rings = drawn(tab, "map.power"), drawn(tab, "map.detections")
    shape = tab.evaluate(f"id => {_VIEW}.model.renderers[0].data_source.data.image[0].shape", "map")
    cells = tab.evaluate(f"id => [...{_VIEW}.model.renderers[0].data_source.data.image[0]]", "map")
    pitch = np.array([power["dh"][0], power["dw"][0]]) / shape
    middles = (np.indices(shape).reshape(2, -1).T + 0.5) * pitch + [power["y"][0], power["x"][0]]
    waveform, speed = config.waveform, config.medium.speed
    spans = [waveform.carrier * config.cpi_seconds, waveform.slots * waveform.step]
    resolution = speed / 2 / np.array(spans)
    assert np.all(pitch < 0.6 * resolution)
    weights, spots = 10 ** (np.array(cells) / 10), np.zeros(len(cells), bool)
    assert rings["x"].size == len(config.scene.targets)
    for place in zip(rings["y"], rings["x"], strict=True):
        spots |= (near := np.all(np.abs(middles - place) < 2 * resolution, axis=1))
        centre = np.average(middles[near], axis=0, weights=weights[near])
        assert np.all(np.abs(centre - place) < pitch / 4)
        assert weights[near].max() > 100
    # Noise alone exceeds 13 dB in one cell of 5·10⁸.
    assert weights[~spots].max() < 20


def test_a_car_is_a_spot_under_its_ring(browser):
    cars = [
        {"range": 80, "velocity": 14, "snr_db": 40},
        {"range": 142, "velocity": -9, "snr_db": 30},
    ]
    source = open_loopback(load_config("street", {"scene.targets": cars}), 4)
    with LivePage(source) as page:
        for each in process(page.source, viewer=page):
            page.write(each)
        page.linger(STOPPED)
        with opened(browser, page.url) as tab:
            check_spots(tab, source.config)


def test_a_hand_is_a_spot_and_the_spectrum_is_the_microphone_s(browser):
    source = open_loopback(config := load_config("room"), 24)
    with LivePage(source) as page:
        for each in process(page.source, viewer=page):
            page.write(each)
        page.linger(STOPPED)
        with opened(browser, page.url) as tab:
            check_spots(tab, config)
            # The hand's speed peaks at 0.15 m · 2π / 2 s, both ways.
            expect(tab.locator("#spectrogram .note")).to_contain_text("target 1")
            axis = tab.evaluate(f"id => {_VIEW}.model.y_range.span", "spectrogram")
            assert axis > 2 * 0.15 * np.pi
            look_at(tab, "Health")
            level = drawn(tab, "spectrum.level")
    hertz, power = welch(simulate(config, 24), 48e3, detrend=False, scaling="spectrum")
    assert level["x"] == pytest.approx(hertz[:-1] / 1e3)
    assert level["y"][1:] == pytest.approx(10 * np.log10(power[1:-1] / 2), abs=1)
    assert np.ptp(level["y"]) > 35


def test_the_live_page_says_why_nothing_is_found(browser, tmp_path):
    assert run_cli(["simulate", "room", "--cpis", "400", "--out", tmp_path / "x.wav"]) == 0
    command = [sys.executable, "-m", "rsfsdr", "replay", tmp_path / "x.wav", "--config", "room"]
    command += ["--web", "--realtime", "--set", "waveform.seed=3"]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **streams) as replay:
        try:
            with opened(browser, re.search(r"http://\S+", replay.stderr.readline())[0]) as tab:
                sentence = "The pulses hop with another seed: --set waveform.seed=0."
                expect(tab.locator("#status")).to_have_text(sentence)
        finally:
            replay.send_signal(signal.SIGINT)
        assert sentence in replay.stderr.read().partition("detection")[2]


def test_a_sonar_recording_is_replayed_in_millimetres_paused_and_ended_in_two_tabs(
    browser, tmp_path
):
    recording = tmp_path / "room.sigmf-meta"
    assert run_cli(["simulate", "sonar", "--cpis", "400", "--out", recording]) == 0
    command = [sys.executable, "-m", "rsfsdr", "replay", recording, "--web", "--realtime"]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **streams) as replay:
        try:
            url = next(filter(None, (re.search(r"http://\S+/", line) for line in replay.stderr)))[0]
            with (
                opened(browser, url, outlives=True) as hidden,
                opened(browser, url, width=390, outlives=True) as tab,
            ):
                expect(hidden.locator("#lock")).to_have_text("by count")
                # Headless tabs are never hidden. One that is gets no frames.
                hidden.evaluate("() => { window.requestAnimationFrame = () => 0; }")
                expect(tab.locator("#status")).to_have_text("1 target in view.")
                expect(tab.locator("#zoom h2")).to_have_text("Zoom on target 1")
                tab.get_by_role("button", name="Pause").click()
                expect(tab.locator("#status")).to_have_text("Paused.")
                shown = numbers(tab.locator("#targets tbody tr").first)
                assert (shown[1], shown[3]) == pytest.approx((4.2, -2.5), abs=0.01)
                look_at(tab, "Health")
                expect(tab.locator("#spectrum .note")).to_contain_text("the hops")
                assert [label.partition(" (")[2] for label in axis_labels(tab, "zoom")] == [
                    "mm)",
                    "mm/s)",
                ]
                assert axis_labels(tab, "spectrum")[0] == "Frequency (kHz)"
                count = numbers(tab.locator("#cpis"))[0]
                tab.get_by_role("button", name="Resume").click()
                tab.wait_for_function("n => parseInt(cpis.textContent) > n + 1", arg=count)
                replay.send_signal(signal.SIGINT)
                assert replay.wait(PATIENCE / 1000) == 0
                for each in (tab, hidden):
                    expect(each.locator("#status")).to_contain_text("The run has ended")
                    expect(each.locator("#lock")).to_have_text("–")
                    assert each.locator("#pause").is_hidden()
                assert numbers(hidden.locator("#cpis")) == numbers(tab.locator("#cpis"))
        finally:
            replay.kill()


def test_the_live_page_says_what_is_wrong_and_draws_a_run_without_velocity(browser, monkeypatch):
    now = 100.0
    monkeypatch.setattr(live, "time", SimpleNamespace(monotonic=lambda: now, thread_time=float))
    config = load_config("field")
    source = dataclasses.replace(open_loopback(config), name=MARKUP, live=True, truth=None)
    with LivePage(source) as page, opened(browser, page.url) as tab:
        status = tab.locator("#status")
        page.write(report(0, status="unsynced"))
        expect(tab.locator("#lock")).to_have_text("searching")
        expect(status).to_contain_text("Searching for the direct path")
        expect(tab.locator("#map .notice")).to_be_visible()
        for cpi, word in enumerate(["gap", "gap", "dropped"], 1):
            page.write(report(cpi, status=word))
        page.write(report(4, warnings=("clipped",)))
        expect(tab.locator("#lock")).to_have_text("locked")
        counts = [tab.locator(name).inner_text() for name in ("#gaps", "#drops", "#clipping")]
        assert counts == ["2 CPIs", "1 CPI", "1 CPI"]
        expect(status).to_contain_text(MEANINGS["clipped"])
        expect(tab.locator("#events")).to_contain_text(f"gap, in 2 earlier CPIs{MEANINGS['gap']}")
        expect(tab.locator("#to-health")).to_have_class("poor")
        page.write(report(5))
        expect(status).to_contain_text("no echo stands out")
        found = detection(3000.0, None, p_wrong_peak=0.3, warnings=("edge",))
        last = report(6, found, warnings=("range_only",))
        power = np.zeros((81, 3), np.float32)
        power[20] = 20
        found = RangeVelocityMap(power, np.linspace(0, 12e3, 81), np.arange(3.0))
        nothing = np.zeros((1, 99), np.complex64)
        assert page.wants_view() is Detail.MAP
        page.show(View(last, nothing, nothing, Picture(found, None, config.train())))
        page.write(last)
        expect(tab.locator("#targets tbody tr")).to_contain_text("30% doubtful, edge")
        expect(tab.locator("#warnings dd")).to_have_text([MEANINGS["doubtful"], MEANINGS["edge"]])
        expect(status).to_have_text(f"1 target in view. {MEANINGS['range_only']}")
        expect(tab.locator("#velocity .notice")).to_have_text("This run measures range only.")
        assert drawn(tab, "map.detections")["y"] == [20]
        assert tab.locator("#name").inner_text() == MARKUP
        assert tab.locator("#pause").is_hidden()
        now += 60
        expect(status).to_contain_text("No CPI for 60 s")


def test_a_phone_shows_every_car_keeps_its_choice_and_picks_up_the_next_run(browser):
    config, rng = load_config("street"), np.random.default_rng(1)
    source = dataclasses.replace(open_loopback(config), truth=None)
    cars = [steady(60, 14), steady(140, -9), steady(200, 5), steady(250, -20)]

    def drive(cpis, *cars):
        for n in cpis:
            found = [
                STREET.detect(car, n, rng.normal(size=3), warnings=("misfit",)) for car in cars
            ]
            page.write(last := STREET.report(n, *found))
        expect(tab.locator("#cpis")).to_have_text(f"{cpis.stop}")
        return last

    with ExitStack() as first:
        page = first.enter_context(LivePage(source))
        with opened(browser, page.url, width=390, outlives=True) as tab:
            lines, choice = tab.locator("#targets tbody tr"), tab.locator("#choice")
            last = drive(range(10), *cars)
            expect(lines.locator("button")).to_have_text(["1", "2", "3", "4"])
            box, lowest = tab.locator("#targets").bounding_box(), lines.last.bounding_box()
            assert lowest["y"] + lowest["height"] <= box["y"] + box["height"]
            clips = (
                "(box) => box.scrollHeight > box.clientHeight || box.scrollWidth > box.clientWidth"
            )
            assert not tab.locator("#targets .scroll").evaluate(clips)
            expect(tab.locator("#warnings")).to_have_text(f"misfit{MEANINGS['misfit']}")

            # The chosen car is in the brightest cells, and the second in the darkest.
            power, nothing = np.zeros((60, 50), np.float32), np.zeros((4, 128), np.complex64)
            power[:20] = 39
            found = RangeVelocityMap(power, np.linspace(0, 300, 60), np.linspace(-50, 50, 50))
            page.show(View(last, nothing, nothing, Picture(found, None, config.train())))
            expect(tab.locator("#map .note")).to_contain_text("CPI 9")
            picture, rings = picture_of(tab, "map"), drawn(tab, "map.detections")
            assert rings["size"][0] > rings["size"][1:].max()
            for n in (0, 1):
                x, y = map(round, pixel_of(tab, "map", rings["x"][n], rings["y"][n]))
                across = picture[y, x - 22 : x].mean(axis=1)
                assert across.max() - across.min() > 0.7

            drive(range(10, 160), *cars[1:])
            expect(choice).to_contain_text("Target 2Target 1 is no longer seen.")
            lines.nth(1).click()
            tab.reload()
            expect(choice).to_contain_text("Target 3Your choice.")
            drive(range(160, 310), cars[1])
            expect(choice).to_contain_text("Target 3 is no longer seenLast seen 1.9 s ago.")
            assert drawn(tab, "velocity.estimates")["y"] == pytest.approx(5, abs=0.15)
            tab.get_by_role("button", name="Follow the strongest").click()
            expect(choice.locator("h2")).to_have_text("Target 2")
            lines.first.click()

            first.close()
            expect(tab.locator("#status")).to_have_text("The run has ended, after 310 CPIs.")
            with suppress(OSError), LivePage(source, urlsplit(page.url).netloc) as page:
                drive(range(1), cars[0])
                expect(choice).to_contain_text("A new targetClick a target")
                raise OSError("The radio was unplugged.")
            expect(tab.locator("#status")).to_contain_text("The run has failed, after 1 CPI.")


def test_both_pages_show_the_tracks_that_the_reports_bring(browser, tmp_path):
    radar = dataclasses.replace(STREET, std=(0.1, 0.02, 2.0))
    reports = radar.tracked(radar.run(steady(60, 14, -3), 60, np.random.default_rng(1)))
    reports.append(
        dataclasses.replace(
            reports[-1], cpi=60, time_s=60 * radar.length, status="gap", detections=()
        )
    )
    # Numbers that a tracker of the pages' own would not give.
    reports = [
        dataclasses.replace(
            r,
            detections=tuple(dataclasses.replace(d, track=d.track and 7) for d in r.detections),
            tracks=tuple(dataclasses.replace(track, id=7) for track in r.tracks),
            origin_std_m=0.25,
        )
        for r in reports
    ]
    tracks = [r.tracks[0] for r in reports[2:60]]
    source = open_loopback(load_config("sdr", {"tracking.enabled": True}))
    with LivePage(source) as page:
        for each in reports:
            page.write(each)
        with opened(browser, page.url) as tab:
            line, last = tab.locator("#targets tbody tr"), tracks[-1]
            expect(line).to_contain_text("ago")
            expect(tab.locator("#targets .note")).to_contain_text("range zero ± 0.25 m")
            shown = numbers(line)
            assert shown[:3] == pytest.approx([7, last.range_m, last.std.range_m], abs=1e-3)
            assert shown[5] == pytest.approx(last.acceleration_mps2, abs=0.01)
            assert drawn(tab, "range.track")["y"][2:] == pytest.approx([t.range_m for t in tracks])
    with opened(browser, report_of(tmp_path / "tracked.jsonl", reports)) as tab:
        expect(tab.locator("#targets tbody button")).to_have_text(["7"])
        assert drawn(tab, "velocity.track")["y"][2:] == pytest.approx(
            [t.velocity_mps for t in tracks]
        )
        assert drawn(tab, "acceleration.track")["y"][2:] == pytest.approx(
            [t.acceleration_mps2 for t in tracks]
        )
        assert drawn(tab, "acceleration.estimates")["y"] == pytest.approx(
            [r.detections[0].acceleration_mps2 for r in reports[:60]]
        )


def report_of(path, reports):
    out = path.with_suffix(".html")
    assert run_cli(["report", saved(path, reports), "--out", out]) == 0
    return out.as_uri()


def ratios(tab):
    return [float(one) for one in re.findall(r"([\d.]+)\sσ", tab.locator("#chosen").inner_text())]


def unfold(tab):
    expect(tab.locator("#zoom")).to_be_hidden()
    tab.get_by_text("Accuracy and the receiver's health").click()
    tab.locator("#outcomes canvas").first.wait_for()
    tab.wait_for_function(ALL_DRAWN)


def test_the_report_of_a_waving_hand_does_not_take_its_motion_for_scatter(
    browser, rsfsdr, tmp_path
):
    assert rsfsdr("simulate room --cpis 80 --out hand.wav").status == 0
    assert rsfsdr("replay hand.wav --config room --track --out hand.jsonl").status == 0
    assert rsfsdr("report hand.jsonl").status == 0
    with opened(browser, (tmp_path / "report.html").as_uri()) as tab:
        assert tab.locator("#answer").get_attribute("class") != "poor"
        line = tab.locator("#targets tbody tr").first
        expect(line).to_contain_text("turns round")
        assert "±" not in line.inner_text()
        # The preset swings by 0.15 m about 0.6 m in 2 s.
        fastest = 0.15 * np.pi
        assert numbers(line)[1:5] == pytest.approx([0.45, 0.75, -fastest, fastest], abs=0.02)
        expect(tab.locator("#cautions")).to_contain_text(MEANINGS["learning_clutter"])
        unfold(tab)
        # Chance moves a ratio by 0.18 here; the motion alone would make it 1.9.
        assert ratios(tab) == pytest.approx([1, 1], abs=0.54)
        outline = drawn(tab, "zoom.outer")
        ends = [pixel_of(tab, "zoom", end(outline["x"]), end(outline["y"])) for end in (min, max)]
        assert np.ptp(ends, axis=0).min() > 60


def test_the_report_says_why_nothing_was_found(browser, rsfsdr, tmp_path):
    assert rsfsdr("simulate sonar --cpis 8 --out x.wav").status == 0
    replay = rsfsdr("replay x.wav --config sonar --set waveform.seed=3 --out x.jsonl")
    sentence = "The pulses hop with another seed: --set waveform.seed=1."
    assert sentence in replay.err
    assert rsfsdr("report x.jsonl").status == 0
    with opened(browser, (tmp_path / "report.html").as_uri()) as tab:
        expect(tab.locator("h1")).to_have_text(f"No target was found. {sentence}")


def test_three_tracks_of_joined_files_can_be_told_apart_on_a_phone(browser, tmp_path):
    def tracked(*starts):
        tracker = Tracker(CPI_SECONDS)
        for n, z in enumerate(noise(20)):
            found = [estimate(n, z, start) for start in starts]
            found[0] = dataclasses.replace(found[0], p_wrong_peak=0.3 * (n == 9))
            yield tracker.tracked(report(n, *found))

    reports = [*tracked((1500, 30), (3000, -20)), *tracked((5000, 0))]
    with opened(browser, report_of(tmp_path / "joined.jsonl", reports), width=390) as tab:
        lines = tab.locator("#targets tbody tr")
        expect(lines.locator("button")).to_have_text(["1", "2", "3", "all"])
        expect(lines).to_contain_text(["recedes", "approaches", "keeps its range"])
        assert numbers(lines.nth(2).locator("td").nth(2)) == pytest.approx([5000, 0.36], abs=0.3)
        for cell in lines.locator("td:visible").all():
            box = cell.bounding_box()
            assert box["x"] + box["width"] < 390
            assert box["y"] + box["height"] < 768
        borders = lines.locator("button").evaluate_all(
            "all => all.map((b) => getComputedStyle(b).borderColor)"
        )
        assert len(set(borders)) == 4
        for panel, layer, axis in (("range", "estimates", "y"), ("map", "chosen", "x")):
            dots, labels = drawn(tab, f"{panel}.{layer}"), drawn(tab, f"{panel}.numbers")
            assert labels["text"].tolist() == ["1", "2", "3"]
            assert [f"rgb{tuple(bytes.fromhex(c[1:]))}" for c in labels["color"]] == borders[:3]
            for colour, place in zip(labels["color"], (1500, 3000, 5000), strict=True):
                assert dots[axis][dots["color"] == colour] == pytest.approx([place] * 18, abs=10)
            assert dots[axis][dots["marker"] == "x"] == pytest.approx([1503, 5000], abs=2)
        expect(tab.locator("#cautions")).to_contain_text(MEANINGS["doubtful"])


def test_the_report_draws_the_run_and_keeps_text_as_text(browser, tmp_path):
    errors, far = noise(300), (8200.0, -17.0)
    reports = [
        report(n, estimate(n, z), estimate(n, 3 * z, far), warnings=("</script>" + MARKUP,))
        for n, z in enumerate(errors)
    ]
    with opened(browser, report_of(tmp_path / f"{MARKUP}.jsonl", reports)) as tab:
        assert tab.locator("body").inner_text().count(MARKUP) == 2
        assert tab.locator("img, b").count() == 0
        rms = np.sqrt(np.mean(errors**2, axis=0))
        unfold(tab)
        assert ratios(tab)[2:] == pytest.approx(3 * rms, abs=0.005)
        tab.get_by_role("button", name="1", exact=True).click()
        assert drawn(tab, "range-deviation.estimates")["y"] == pytest.approx(errors[:, 0] * STD[0])
        band = drawn(tab, "velocity.band")
        assert band["top"] == pytest.approx(30 + (errors[:, 1] + 2) * STD[1])
        assert band["bottom"] == pytest.approx(30 + (errors[:, 1] - 2) * STD[1])

        assert axis_labels(tab, "zoom") == ["Range − truth (m)", "Velocity − truth (m/s)"]
        outline = np.array(list(drawn(tab, "zoom.outer").values()))
        covariance = np.outer(STD, STD) * [[1, CORRELATION], [CORRELATION, 1]]
        assert np.sum(outline * np.linalg.solve(covariance, outline), 0) == pytest.approx(2**2)

        both = np.concatenate([errors[:, 0], 3 * errors[:, 0]])
        expected = np.histogram(both, 24, (-6, 6))[0] / (600 * 0.5)
        assert drawn(tab, "range-histogram.bars")["top"] == pytest.approx(expected)

        plot, span = tab.locator("#range .plot"), f"id => {_VIEW}.model.x_range.span"
        whole = tab.evaluate(span, "range")
        plot.hover(position={"x": 150, "y": 50})
        tab.mouse.down()
        plot.hover(position={"x": 200, "y": 100})
        plot.hover(position={"x": 250, "y": 150})
        tab.mouse.up()
        tab.wait_for_function(f"{span} < {whole / 2}", arg="range")

        tab.get_by_role("button", name="2", exact=True).click()
        assert drawn(tab, "range.estimates")["y"][0] == pytest.approx(8200, abs=5)
        tab.get_by_role("button", name="all").click()
        assert drawn(tab, "range.estimates")["y"].size == 600


def test_a_long_report_without_truth_or_velocity_fits_a_phone(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(digest, "MOST_USUAL_ROWS", 200)
    reports = run(noise(1000), truth=False, ranging=True)
    with opened(browser, report_of(tmp_path / "ranging.jsonl", reports), width=390) as tab:
        unfold(tab)
        expect(tab.locator("#sample")).to_contain_text("of 1,000 detections")
        expect(tab.locator("#velocity-histogram .notice")).to_contain_text("range only")
        assert axis_labels(tab, "range-deviation") == ["Time (s)", "Scatter (m)"]
        # The target moves 384 m, and the zoom must take that out.
        assert np.abs(drawn(tab, "zoom.estimates")["x"]).max() < 5 * STD[0]


def test_a_report_without_detections_shows_what_became_of_the_cpis(browser, tmp_path):
    reports = [report(0, status="unsynced"), report(1), report(2, status="gap")]
    with opened(browser, report_of(tmp_path / "quiet.jsonl", reports)) as tab:
        assert tab.locator("figure:visible").count() == 1
        assert drawn(tab, "outcomes.lost")["left"].tolist() == [0, 2]


def test_both_pages_show_an_object_once_with_its_extent(browser, tmp_path):
    keys = {"scene.targets.kind": "car", "scene.targets.snr_db": 45, "tracking.enabled": True}
    source = open_loopback(load_config("sdr", keys), 14)
    reports = list(estimated(source, cpis=14))
    # A wheel that was found on its own.
    for n, each in enumerate(reports):
        wheel = dataclasses.replace(each.detections[0], snr_db=25, spread=None)
        reports[n] = dataclasses.replace(each, detections=(each.detections[0], wheel))
    with LivePage(source) as page:
        for each in reports:
            page.write(each)
        with opened(browser, page.url) as tab:
            expect(tab.locator("#targets tbody tr")).to_have_count(1)
            expect(tab.locator("#targets tbody tr")).to_contain_text("spread")
            near, far = (drawn(tab, f"range.{side}")["y"][-1] for side in ("near", "far"))
    assert (far - near) / 2 == pytest.approx(reports[-1].tracks[0].spread.range_m, rel=0.2)
    with opened(browser, report_of(tmp_path / "car.jsonl", reports)) as tab:
        expect(tab.locator("#targets thead")).to_contain_text("Spread")
        expect(tab.locator("#targets tbody tr").first).to_contain_text("×")


def test_both_pages_show_a_watched_range_and_a_track_s_spectrogram(browser, rsfsdr, tmp_path):
    targets = [
        {"range": 0.62, "swing": 0.002, "swing_period": 1, "snr_db": 38},
        {"range": 0.9, "velocity": 0.08, "snr_db": 40},
    ]
    text = (
        "["
        + ",".join("{" + ",".join(f"{k}={v}" for k, v in t.items()) + "}" for t in targets)
        + "]"
    )
    line = "run room --cpis 60 --watch 0.62 --track --out r.jsonl --maps m.h5 --set"
    assert rsfsdr(line, f"scene.targets={text}").status == 0
    assert rsfsdr("report r.jsonl --maps m.h5").status == 0
    source = open_loopback(
        load_config("room", {"scene.targets": targets, "watch.ranges": 0.62}), 60
    )

    def check(tab):
        expect(tab.locator("#rates-0 .words")).to_contain_text(re.compile(r"rate is (59|60)\."))
        assert axis_labels(tab, "displacement-0") == ["Time (s)", "Displacement (mm)"]
        assert np.ptp(drawn(tab, "displacement-0.estimates")["y"][-40:]) == pytest.approx(
            4, rel=0.1
        )
        spectrum = drawn(tab, "rates-0.amplitudes")
        assert spectrum["x"][spectrum["y"].argmax()] == pytest.approx(60, abs=4)
        for row, velocity in ((1, 0.0), (0, 0.08)):
            tab.locator("#targets tbody tr").nth(row).click()
            tab.wait_for_function(_PEAKS_AT, arg=velocity)

    with opened(browser, (tmp_path / "report.html").as_uri()) as tab:
        check(tab)
    with LivePage(source) as page:
        for each in process(page.source, viewer=page):
            page.write(each)
        with opened(browser, page.url) as tab:
            check(tab)


def street_from_above(cpis):
    """A car that crosses, one that approaches, and a third that is never sure of its lobe."""
    rng, flags = np.random.default_rng(1), {"warnings": ("uncalibrated",)}
    doubt = {"snr_db": 25.0, "p_wrong_peak": 0.8}
    return [
        STREET.report(
            n,
            seen(STREET, crossing, n, rng, **flags),
            seen(STREET, radial(50, -9, 30), n, rng, 2.0, **flags),
            seen(STREET, radial(35, 2, 0), n, rng, offset=19.5 * (n % 3 - 1), **doubt, **flags),
        )
        for n in range(cpis)
    ]


def check_plan(tab, reports):
    last = STREET.tracked(reports)[-1]
    expect(tab.locator("#plan .caution")).to_contain_text("may be off by an unknown angle")
    expect(tab.locator("#plan p.note")).to_contain_text("doubtful: it may be elsewhere")
    tops = [box.bounding_box()["y"] for box in tab.locator("main > :visible").all()]
    assert tops[0] == tab.locator("#plan").bounding_box()["y"] == min(tops)
    tab.wait_for_function(ALL_DRAWN)
    (left, low), (right, high) = (pixel_of(tab, "plan", each, each) for each in (0, 10))
    assert right - left == pytest.approx(low - high, rel=0.01)
    assert right - left > 20

    heads, labels = drawn(tab, "plan.heads"), drawn(tab, "plan.labels")
    true = [path(last.time_s) for path in (crossing, radial(50, -9, 30))]
    assert heads["x"] + 1j * heads["y"] == pytest.approx(true, abs=1.0)
    assert labels["text"].tolist() == ["1", "2", "3"]
    assert len(set(labels["color"])) == 3
    buttons = tab.locator("#targets tbody button").all()[:3]
    borders = [one.evaluate("b => getComputedStyle(b).borderColor") for one in buttons]
    assert borders == [f"rgb{tuple(bytes.fromhex(colour[1:]))}" for colour in labels["color"]]
    assert len(drawn(tab, "plan.doubtful")["x"]) == len(reports)

    def lines(layer):
        columns = tab.evaluate(_COLUMNS, layer)
        return [
            np.add(x, np.multiply(1j, y)) for x, y in zip(columns["xs"], columns["ys"], strict=True)
        ]

    trail = lines("plan.trails")[0]
    assert trail[np.isfinite(trail)][0] == pytest.approx(crossing(2 * STREET.length), abs=0.5)
    assert np.abs(lines("plan.arcs")[0]) == pytest.approx(last.tracks[2].range_m, abs=0.05)
    outline, track = lines("plan.ellipses")[0], last.tracks[0]
    along = (np.abs(outline) - track.range_m) / track.std.range_m
    across = (90 - np.angle(outline, deg=True) - track.azimuth_deg) / track.azimuth_std_deg
    assert np.hypot(along, across) == pytest.approx(2, abs=0.1)


def test_the_live_page_gets_a_plan_view_with_the_first_azimuth(browser):
    config = load_config("street", {"array.positions": [0, 0.0258]})
    source, reports = dataclasses.replace(open_loopback(config), truth=None), street_from_above(80)
    with LivePage(source) as page, opened(browser, page.url) as tab:
        expect(tab.locator("#plan")).to_be_hidden()
        for each in reports:
            page.write(each)
        expect(tab.locator("#cpis")).to_have_text("80")
        check_plan(tab, reports)
        x, y = pixel_of(tab, "plan", 20, 35)
        tab.locator("#plan .plot").click(position={"x": x, "y": y})
        expect(tab.locator("#zoom h2")).to_have_text("Zoom on target 2")
        azimuth, std = numbers(tab.locator("#targets tbody tr").nth(1).locator("td").nth(3))
        assert (azimuth, std) == (round(reports[-1].detections[1].azimuth_deg, 1), 2.0)


def test_the_report_has_a_plan_view_only_with_an_azimuth(browser, tmp_path):
    reports = street_from_above(80)
    with opened(browser, report_of(tmp_path / "array.jsonl", reports), width=390) as tab:
        check_plan(tab, reports)
    with opened(browser, report_of(tmp_path / "one.jsonl", run(noise(10)))) as tab:
        expect(tab.locator("#plan")).to_be_hidden()
