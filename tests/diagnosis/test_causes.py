"""Each cause is named, and its advice finds the echo where it truly is."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import firwin, lfilter

import rsfsdr
from benchmarks.faults import Case, diagnosed, followed, inject, misses
from rsfsdr.config import with_overrides
from tests.recordings.test_recorders import FILES

HARDWARE = Path(__file__).parents[2] / "hardware"
PRESETS = ["sdr", "paper", "sonar"]
#: The same presets, quicker to search. ``python -m benchmarks diagnosis`` takes them as they are.
SMALLER = {
    "sdr": {"waveform.pulses": 32},
    "sonar": {"search.max_targets": 1},
    "paper": {"waveform.code_period": 16},
}
#: What the sentence must hold.
ADVICE = {
    "rate": "radio.sample_rate=",
    "seed": "waveform.seed=42",
    "mirrored": "--swap-iq",
    "off_center": "off centre",
    "start": "radio.sync=direct",
    "range": "search.range=",
}
CASES = [(p, f) for p in PRESETS for f in ADVICE if (p, f) != ("sonar", "mirrored")]
ADVICE |= {"pri": "waveform.pri=", "code": "waveform.code=", "velocity": "search.velocity="}
CASES += [("sdr", "pri"), ("sdr", "code"), ("sdr", "velocity"), ("retune", "range")]


def sentence(case):
    return diagnosed(case)[0].sentence


@pytest.mark.parametrize(("preset", "fault"), CASES)
def test_the_advice_finds_the_echo(preset, fault):
    case = inject(preset, fault, 27 if preset == "sonar" else 35, overrides=SMALLER.get(preset))
    watchdog, _ = diagnosed(case)
    assert len(watchdog.findings) == 1
    assert ADVICE[fault] in watchdog.sentence
    assert misses(case, followed(case, watchdog.sentence)) < 5


@pytest.mark.parametrize("fault", ["rate", "seed", "off_center"])
def test_why_a_sound_card_has_no_lock(fault):
    # Ten hops have few Costas codes, so another seed often gives the same one.
    keys = {"waveform.code": "random"} if fault == "seed" else None
    case = inject("room", fault, 38, seed=11, overrides=keys)
    text = sentence(case)
    assert ADVICE[fault] in text
    assert followed(case, text)[-1].status == "ok"


def test_a_sound_card_that_is_too_quiet_or_cuts_the_treble():
    config = rsfsdr.load_config("room", {"scene.targets": []})
    quiet = rsfsdr.simulate(with_overrides(config, {"scene.leakage_db": 18}), 12)
    assert "raise audio.volume" in sentence(Case(config, quiet, config))
    dull = lfilter(firwin(255, 11_500, fs=48_000), 1, rsfsdr.simulate(config, 8))
    dull += np.random.default_rng(1).normal(0, dull.std() / 30, dull.size)
    text = sentence(Case(config, dull.astype(np.float32), config))
    assert "do not arrive (12.68 kHz to 17.96 kHz)" in text


@pytest.mark.parametrize("preset", [*PRESETS, "room"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [("no_pulses", "No pulses stand out"), ("clipping", "clip: lower"), ("under_step", "'s step")],
)
def test_causes_that_no_setting_mends(preset, fault, words):
    watchdog, _ = diagnosed(inject(preset, fault, 25, overrides=SMALLER.get(preset)))
    assert [finding.cause for finding in watchdog.findings] == [fault]
    assert words in watchdog.sentence


def test_a_muted_microphone_and_clipping_at_an_unknown_level():
    case = inject("room", "clipping")
    assert "clip: lower the volume" in sentence(Case(case.config, case.samples * 0.37, case.right))
    assert "not muted" in sentence(Case(case.config, case.samples * 0, case.right))


@pytest.mark.parametrize("preset", ["sdr", "room"])
@pytest.mark.parametrize("kind", ["coloured", "tone", "bursts", "clicks"])
def test_other_noise_is_no_evidence(preset, kind):
    case, rng = inject(preset, "no_pulses", overrides=SMALLER.get(preset)), np.random.default_rng(1)
    noise, size = case.samples, case.samples.size
    samples = {
        "coloured": lfilter([1], [1, -0.9], noise),
        "tone": noise + np.cos(0.9 * np.arange(size)) + 0.3,
        "bursts": noise * np.repeat(1 + 30 * (rng.random(size // 777 + 1) < 0.1), 777)[:size],
        "clicks": noise + 3 * rng.standard_normal(size) * (rng.random(size) < 1e-3),
    }[kind]
    assert sentence(Case(case.config, samples.astype(noise.dtype), case.right)).startswith("No pu")


@pytest.mark.parametrize(
    "scene",
    [
        {"scene.start_offset": 20_000},
        {"scene.lag": 130e-6, "scene.leakage_db": 40, "scene.targets": []},
    ],
    ids=["no direct path", "nothing but a late direct path"],
)
def test_no_setting_is_offered_where_the_range_cannot_be_known(scene):
    config = rsfsdr.load_config("sdr", SMALLER["sdr"] | {"scene.targets.snr_db": 35})
    text = sentence(Case(config, rsfsdr.simulate(with_overrides(config, scene), 4), config))
    assert 'radio.sync = "direct"' in text
    assert "--set" not in text


def test_an_offset_that_is_no_round_number_is_told_from_the_doppler_shift():
    config = rsfsdr.load_config("sdr", {"scene.targets.snr_db": 40})
    right = with_overrides(config, {"radio.center": 5.8e9 + 433e3})
    case = Case(config, rsfsdr.simulate(right, 4), right)
    assert "433 kHz below" in (text := sentence(case))
    assert misses(case, followed(case, text)) < 5


def test_two_faults_at_once():
    case = inject("sdr", "start", overrides=SMALLER["sdr"])
    case.samples = 1j * case.samples.conj()
    watchdog, _ = diagnosed(case)
    assert [finding.cause for finding in watchdog.findings] == ["mirrored", "start"]
    assert misses(case, followed(case, watchdog.sentence)) < 5


def test_a_rate_that_only_mends_the_pri_is_not_offered():
    config = rsfsdr.load_config(FILES / "radar.toml", {"scene.targets.snr_db": 45})
    right = with_overrides(config, {"waveform.pri": 400e-6, "radio.sample_rate": 1.36e6})
    text = sentence(Case(config, rsfsdr.simulate(right, 8), right))
    assert "every 544 us" in text
    assert "--set" not in text


def test_a_harmonic_of_an_echo_that_starts_afresh_is_no_period():
    config = rsfsdr.load_config("paper", SMALLER["paper"] | {"scene.targets.snr_db": 30})
    right = with_overrides(config, {"waveform.code": "dumbbell"})
    assert "code=dumbbell" in sentence(Case(config, rsfsdr.simulate(right, 9), right))


def retuned(reference, leakage_db, clutter):
    keys = {"waveform.pri": 200e-6, "radio.settle": 100e-6, "radio.phase_reference": reference}
    keys |= {"waveform.pulses": 64, "waveform.slots": 16, "search.range": [0, 600]}
    scene = {"scene.leakage_db": leakage_db, "scene.clutter": clutter, "scene.targets": []}
    config = rsfsdr.load_config(HARDWARE / "bladerf2-retune.toml", keys | scene)
    return Case(config, rsfsdr.simulate(config, 3), config)


@pytest.mark.parametrize(("reference", "range_"), [("direct", 74.967), ("channel", 74.980)])
def test_an_echo_that_tilts_every_pulse_s_spectrum_is_no_offset(reference, range_):
    """At c/(2·δf) it meets the leakage in the same phase on all carriers."""
    case = retuned(reference, 70, {"count": 1, "range": [range_] * 2, "snr_db": [69, 69]})
    assert [finding.cause for finding in diagnosed(case)[0].findings] == ["clutter"]


@pytest.mark.parametrize(
    ("reference", "leakage_db", "cause"), [("channel", 80, "clutter"), ("direct", 55, "no_lock")]
)
def test_dense_clutter_is_not_blamed_on_the_code(reference, leakage_db, cause):
    case = retuned(reference, leakage_db, {"count": 40, "range": [5, 200], "snr_db": [45, 65]})
    assert [finding.cause for finding in diagnosed(case)[0].findings] == [cause]


def test_a_target_in_the_blind_range_of_the_leakage_brings_no_false_remedy():
    """A mirrored spectrum would show it at 200 m, and narrower pulses would show the leakage."""
    keys = {"radio.phase_reference": "direct", "scene.targets.range": 100}
    config = rsfsdr.load_config(
        "retune", keys | {"scene.targets.snr_db": 40, "scene.targets.velocity": 2}
    )
    assert "Near targets are removed" in sentence(Case(config, rsfsdr.simulate(config, 3), config))
