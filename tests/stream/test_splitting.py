"""A recording in stretches, against the same in one process."""

import gc
from types import SimpleNamespace

import pytest

from rsfsdr.background.lagged import LaggedBackground
from rsfsdr.background.periodic import PeriodicBackground
from rsfsdr.recordings import open_recording
from rsfsdr.stream import stretches
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.pipeline import estimated, tracked
from rsfsdr.stream.splitting import split
from tests.stream.takes import LOCKED, TIMED, take, worst_difference


class InTurn:
    """A pool that does each stretch when it is asked for."""

    def __init__(self, source):
        self.source, self.layout, self.done = source, Layout(source.config), []

    def room(self):
        return 5

    def start(self, stretch):
        return SimpleNamespace(stretch=stretch, cancel=lambda: None)

    def piece(self, future):
        self.done.append(future.stretch)
        return stretches.piece_of(self.source, self.layout, future.stretch)

    def accept(self, future):
        pass

    @property
    def redone(self):
        return sum(bool(one.entry and one.entry.exact) for one in self.done)


def both(path, **opening):
    source = open_recording(path, **opening)
    pool = InTurn(source)
    pieces = list(tracked(split(source, pool, None), source.config))
    assert len(pool.done) - pool.redone > 2
    return list(estimated(source)), pieces, pool


@pytest.mark.parametrize(
    ("faults", "statuses", "redone"),
    [
        ({"gaps": [(20.3, 21.1), (37.5, 150.2)]}, {"ok", "gap"}, 0),
        # The slip lies before the third stretch's lead-in, which cannot know of it.
        ({"slips": [(20.0, 7)], "lost": [110.5]}, {"ok", "gap", "unsynced"}, 1),
    ],
)
def test_a_timed_start_gives_the_same_reports(faults, statuses, redone, tmp_path):
    keys = TIMED | {"tracking.enabled": True, "watch.ranges": [900]}
    cpis = 210 if "gaps" in faults else 125
    whole, pieces, pool = both(take(tmp_path, "sdr", keys, cpis, **faults))
    assert pieces == whole
    assert {one.status for one in whole} == statuses
    assert pool.redone == redone


def test_a_lock_keeps_the_numbers_over_drift_gaps_and_silence(tmp_path):
    faults = {"gaps": [(12.4, 13.2), (26.5, 50.5)], "silent": [(60.2, 85.7)]}
    whole, pieces, _ = both(take(tmp_path, "sdr", LOCKED, 110, **faults), start_cpi=3)
    assert {one.status for one in whole} == {"ok", "gap", "unsynced"}
    assert worst_difference(whole, pieces) < 0.01


def test_a_stretch_reads_only_its_own_samples_and_its_lead_in(tmp_path):
    source = open_recording(take(tmp_path, "sdr", LOCKED, 60))
    pool, size, read = InTurn(source), source.config.cpi_samples, []
    assert len(list(split(source, pool, None))) == 60

    def spy(numbers, segment, done, chunk=source.chunks._chunk):
        read.append(done / size)
        return chunk(numbers, segment, done)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(source.chunks), "_chunk", staticmethod(spy))
        own = stretches.piece_of(source, pool.layout, pool.done[4]).reports
    assert own[0].start_sample / size - 13 < min(read) < max(read) < own[-1].start_sample / size + 3


def test_an_array_whose_first_channel_is_dead_keeps_its_lead(tmp_path):
    keys = LOCKED | {"array.positions": [0, 0.02, 0.04]}
    whole, pieces, _ = both(take(tmp_path, "sdr", keys, 30, dead=0))
    assert [one.status for one in whole[-20:]] == ["ok"] * 20
    assert worst_difference(whole, pieces) < 0.01


def test_retuning_gives_the_same_reports(tmp_path):
    keys = {"waveform.pulses": 16, "waveform.slots": 8, "waveform.code_period": 2}
    whole, pieces, _ = both(take(tmp_path, "retune", keys, 25))
    assert pieces == whole
    assert all(one.detections for one in whole)


SONAR = {
    "waveform.code_period": 2,
    "search.clutter": "remove",
    "scene.motion": "continuous",
    "scene.leakage_db": 70,
    "scene.clutter": {"count": 10, "range": [1, 7.5], "snr_db": [35, 50]},
    "scene.targets": [{"range": 3, "velocity": 0.5, "snr_db": 38, "loop": [1, 7]}],
}
MOUNTAIN = {
    "search.clutter": "remove",
    "search.range": [0, 21e3],
    "scene.motion": "continuous",
    "scene.leakage_db": 80,
    "scene.clutter": {"count": 20, "range": [16e3, 19e3], "snr_db": [45, 60]},
    "scene.targets": [{"range": 15_700.6, "velocity": -31, "snr_db": 25}],
}


@pytest.mark.parametrize(
    ("preset", "keys", "cpis", "learns"),
    [
        ("room", {"scene.clock_offset_ppm": 37, "search.acceleration": [0, 0]}, 205, "room"),
        pytest.param("room", {"scene.clock_offset_ppm": 37}, 800, "room", marks=pytest.mark.long),
        pytest.param("desk", {}, 420, "room", marks=pytest.mark.long),
        pytest.param("sonar", SONAR, 800, "period", marks=pytest.mark.long),
        pytest.param("sdr", MOUNTAIN, 900, "lags", marks=pytest.mark.long),
        pytest.param("street", {}, 400, None, marks=pytest.mark.long),
        pytest.param("crossing", {}, 200, None, marks=pytest.mark.long),
    ],
)
def test_what_is_locked_and_learned_anew_moves_no_estimate_far(
    preset, keys, cpis, learns, tmp_path
):
    whole, pieces, pool = both(take(tmp_path, preset, keys, cpis))
    assert pool.layout.learns == learns
    assert worst_difference(whole, pieces) < 0.3


@pytest.mark.parametrize(("preset", "keys", "cpis"), [("room", {}, 12), ("sdr", MOUNTAIN, 2)])
def test_a_stretch_frees_its_background_without_the_collector(preset, keys, cpis, tmp_path):
    """Full collections are rare, so a worker would gather the megabytes of many stretches."""
    source = open_recording(take(tmp_path, preset, keys, cpis))

    def backgrounds():
        return sum(type(one) in (LaggedBackground, PeriodicBackground) for one in gc.get_objects())

    gc.disable()
    try:
        before = backgrounds()
        stretches.piece_of(source, Layout(source.config), stretches.Stretch(None, ()))
        assert backgrounds() == before
    finally:
        gc.enable()
