"""A hand in a room, at the figures that LLAP published for real hands."""

import numpy as np
import pytest
from scipy import stats

import rsfsdr
from tests.background.rooms import (
    RATE,
    drawn_room,
    measured_room,
    read_at,
    receive,
    record,
    score,
    simulated_hand,
    steady,
    waving,
)
from tests.runs import detections, mse_over_bound, run

TRACKED = {"tracking.enabled": True}
CONFIG = rsfsdr.load_config("room", TRACKED)
ROOM = drawn_room(0.4, seed=1)


@pytest.fixture(scope="module")
def measured():
    if (room := measured_room()) is None:
        pytest.skip("RSFSDR_CASES is not set")
    return room


def heard(room, hand, seconds=7.9, **options):
    """By default, 50 reports after the first 2 s."""
    return receive(CONFIG, record(CONFIG, room, hand, seconds, **options))


def assert_follows(result):
    assert result.found >= 0.9
    assert result.rmse < 3.5e-3
    assert result.tracks == 1
    assert result.false <= 0.02


def test_the_preset_keeps_to_its_band_and_pace():
    sent = CONFIG.train().samples().real
    power, frequencies = np.abs(np.fft.rfft(sent)) ** 2, np.fft.rfftfreq(sent.size, 1 / RATE)
    assert power[(frequencies < 8e3) | (frequencies > 20e3)].sum() < 1e-3 * power.sum()
    assert 1 / CONFIG.cpi_seconds >= 8


@pytest.mark.parametrize("ppm", [0, 50])
def test_a_waving_hand_in_the_measured_room(measured, ppm):
    result = score(heard(measured, waving, seed=ppm, ppm=ppm), waving)
    assert_follows(result)
    assert result.crowded <= 0.05
    # The RMS of 50 unit normals lies within this, but once in 10⁴.
    assert 0.6 < result.sigmas < 1.4


def test_the_measured_room_is_empty_without_a_hand(measured):
    reports = heard(measured, None, ppm=-50)
    assert {report.status for report in reports} == {"ok"}
    assert score(reports, None).false <= 0.02


def test_a_steady_hand_in_the_measured_room_without_the_boost(measured):
    assert_follows(score(heard(measured, steady, 5, boost_db=0, ppm=50), steady))


def test_a_steady_hand_where_the_reverberation_is_as_strong_as_the_direct_sound():
    assert_follows(score(heard(drawn_room(1, 2), steady, 5, boost_db=0, ppm=-100), steady))


@pytest.mark.parametrize(
    "keys",
    [
        {"reverberation_time": 0.3},
        {"reverberation_time": 1},
        {"reverberation_time": 0.6, "speech_db": 30},
        {"reverberation_time": 0.6, "claps_db": 40},
    ],
)
def test_simulated_rooms_with_a_clock_50_ppm_off(keys):
    scene = {f"scene.room.{key}": value for key, value in keys.items()}
    scene |= TRACKED | {"scene.clock_offset_ppm": 50}
    reports = run("room", scene, 69)
    assert_follows(score(reports, simulated_hand(reports)))
    assert score(run("room", scene | {"scene.targets": []}, 69), None).false <= 0.02


def test_a_hand_that_pauses_stays_visible():
    def pausing(time):
        return waving(np.interp(time, [0, 2.5, 4.5, 9.5], [0, 2.5, 2.5, 7.5]))

    reports = heard(ROOM, pausing, 6)
    assert_follows(score(reports, pausing))
    assert score([one for one in reports if one.time_s < 4.4], pausing, after=2.5).found == 1


def test_what_stays_becomes_background_and_leaves_no_ghost():
    def resting(time):
        return waving(np.interp(time, [0, 2.5, 7.5, 12.5], [0, 2.5, 2.5, 7.5]))

    reports = heard(ROOM, resting, 10)
    assert not any(one.detections for one in reports if 6.5 < one.time_s < 7.3)
    afterwards = score(reports, resting, after=7.6)
    assert afterwards.found >= 0.9
    assert afterwards.false == 0


@pytest.mark.parametrize(
    "change",
    [
        # An echo of 20 ms moves so if the air warms by 3 °C a minute.
        lambda sound, time: read_at(sound, np.arange(sound.size) - 0.08 * time),
        lambda sound, time: sound * (1 + 0.1 * time),
        # Another room takes this one's place, at 3% a second.
        lambda sound, time: sound * np.cos(0.03 * time) + np.roll(sound, 333) * np.sin(0.03 * time),
    ],
)
def test_the_background_follows_a_drift(change):
    assert_follows(score(heard(ROOM, waving, 6, reverberation=change), waving))


def test_a_room_that_changes_is_learned_again():
    def moved(sound, time):
        return np.where(time > 2, np.roll(sound, 7), sound)

    result = score(heard(ROOM, waving, 7, reverberation=moved), waving, after=4.5)
    assert result.found >= 0.9
    assert result.false == 0


def test_the_volume_may_change():
    samples = record(CONFIG, ROOM, waving, 5)
    samples[3 * RATE :] *= 0.5
    result = score(receive(CONFIG, samples), waving)
    assert result.found >= 0.9
    assert result.false == 0


@pytest.mark.parametrize(("count", "told"), [(1, 0), (777, 0), (9000, None), (9000, 9000)])
def test_a_loss_costs_a_few_cpis_and_no_wrong_estimate(count, told):
    samples, receiver, at = record(CONFIG, ROOM, waving, 4), rsfsdr.Receiver(CONFIG), 120_000
    reports = receiver.push(samples[:at]) + receiver.push(samples[at + count :], lost=told)
    later = [report for report in reports if report.time_s > 2]
    assert sum(not report.detections for report in later) <= 3 + count // CONFIG.cpi_samples
    for report in later:
        late = (report.start_sample > at - 100) * (count - (told or 0)) / RATE
        for one in report.detections:
            assert one.range_m == pytest.approx(waving(report.time_s + late), abs=2e-3)


def test_results_depend_on_neither_chunks_nor_workers(tmp_path):
    samples, receiver = record(CONFIG, ROOM, waving, 2.5, ppm=30), rsfsdr.Receiver(CONFIG)
    samples = np.delete(samples, slice(70_000, 70_300))
    whole = receive(CONFIG, samples)
    cuts = np.sort(np.random.default_rng(1).integers(samples.size, size=150))
    assert [
        r for part in np.split(samples, cuts) for r in receiver.push(part)
    ] + receiver.flush() == whole
    np.save(tmp_path / "room.npy", samples)
    assert list(rsfsdr.replay(tmp_path / "room.npy", CONFIG, workers=2)) == whole
    keys = {"scene.room.claps_db": 40}
    assert run("room", keys, 12, workers=3) == run("room", keys, 12)


@pytest.mark.parametrize(
    ("sound", "advice"),
    [
        (lambda: np.zeros(RATE), "microphone is silent"),
        (lambda: np.random.default_rng(1).normal(size=RATE), "raise the volume"),
        (
            lambda: record(rsfsdr.load_config("room", {"waveform.seed": 2}), ROOM, None, 1),
            "this config's code",
        ),
    ],
)
def test_no_lock_is_explained(caplog, sound, advice):
    assert {report.status for report in receive(CONFIG, sound())} == {"unsynced"}
    assert advice in next(text for text in caplog.messages if text.startswith("No lock"))


def test_the_lock_holds_in_the_measured_room_when_clutter_is_kept(measured):
    # Only the lock is of interest, so next to nothing is searched.
    config = rsfsdr.load_config("room", {"search": {"range": [1.2, 1.25], "false_alarm": 1e-30}})
    reports = receive(config, record(config, measured, None, 1.5, boost_db=0, ppm=50))
    assert [one.cpi for one in reports] == list(range(len(reports)))
    assert {one.status for one in reports[2:]} == {"ok"}
    assert "learning_clutter" not in reports[-5].warnings
    assert set(np.diff([one.start_sample for one in reports[-5:]]) - config.cpi_samples) <= {0, 1}


def test_a_click_costs_only_its_own_samples():
    samples, rng = record(CONFIG, ROOM, waving, 4), np.random.default_rng(1)
    for start in range(RATE, samples.size - 20, 5000):
        samples[start : start + 20] += 100 * rng.normal(size=20)
    assert_follows(score(receive(CONFIG, samples), waving))


def under_syllables(samples, seed):
    """They are 30 dB over the noise in the pulses' own band, for half of the time."""
    syllables = np.maximum(np.sin(25 * np.arange(samples.size) / RATE), 0)
    noise = np.random.default_rng(seed).normal(size=samples.size)
    return receive(CONFIG, samples + 30 * syllables * noise)


def test_loud_syllables_hide_the_hand_but_leave_no_ghost():
    result = score(under_syllables(record(CONFIG, ROOM, waving, 6), 1), waving)
    assert result.found > 0.5
    assert (result.false, result.tracks) == (0, 1)


@pytest.mark.long
def test_a_hand_that_is_heard_in_a_few_pulses_is_doubted():
    """Its lobes are then nearly equal. Of those with a doubt under 1%, at most 1% may be wrong."""
    samples, length = record(CONFIG, ROOM, waving, 6), CONFIG.cpi_seconds
    wrong = [
        abs(one.range_m - waving(report.time_s)) > 0.02
        or abs(one.velocity_mps * length - waving(report.time_s + length) + waving(report.time_s))
        > 0.02
        for seed in range(100, 130)
        for report in under_syllables(samples, seed)
        for one in report.detections
        if report.time_s >= 2 and not one.warnings and one.p_wrong_peak < 0.01
    ]
    assert len(wrong) > 30 * 34 / 2
    assert sum(wrong) <= stats.binom.isf(1e-3, len(wrong), 0.01)


def test_a_run_that_ends_while_learning_says_so(rsfsdr):
    assert "still being learned" in " ".join(rsfsdr("run room --cpis 3").err.split())


def test_the_presets_own_hand_is_a_point_without_warnings_and_with_true_error_bars():
    # The first report rests on a background that the hand has only just left.
    found = detections(run("room", {}, 125)[5:])
    assert len(found) == 120
    assert sum(bool(one.warnings or one.spread) for one in found) <= 3
    # 0.6 and 1.4 are three deviations of a mean of 120 squares.
    assert all(0.6 < ratio < 1.4 for ratio in mse_over_bound(found))
