"""One target in white noise. A mean of n squared errors has a relative deviation of √(2/n)."""

import numpy as np
import pytest

import rsfsdr
from rsfsdr.simulator import truth_of
from tests.runs import detections, is_true, mse_over_bound, noise, run

#: Far above the threshold, the scatter depends on the top of the peak alone. So it is measured in
#: less of the window, and ``assert_one_echo`` shows that the whole window has the same peak.
NEAR = {
    "sdr": {"search.range": [1000, 2000], "search.velocity": [10, 50]},
    "paper": {"search.delay": [1.2e-6, 1.8e-6], "search.stretch": [0.9, 0.92]},
    "sonar": {"search.range": [3.5, 5], "search.velocity": [-3, 0]},
}


def assert_one_echo(preset, overrides, near):
    """In the whole window, each code gives one detection, the same as in the reports ``near``."""
    for report, other in zip(run(preset, overrides, 32), near, strict=False):
        (one,), best = report.detections, other.detections[0]
        assert abs(one.delay_s - best.delay_s) < 0.1 * one.crlb_std.delay_s
        assert abs(one.stretch - best.stretch) < 0.1 * one.crlb_std.stretch


@pytest.mark.parametrize(
    ("snr_db", "near"),
    [(20, False), (60, True), *(pytest.param(n, False, marks=pytest.mark.long) for n in (40, 60))],
)
@pytest.mark.parametrize(("preset", "cpis"), [("sdr", 800), ("paper", 1500), ("sonar", 1000)])
def test_the_mse_is_the_bound(preset, cpis, snr_db, near):
    overrides = {"scene.targets.snr_db": snr_db, "scene.seed": snr_db, "waveform.code_period": 16}
    reports = run(preset, overrides | (NEAR[preset] if near else {}), cpis)
    if near:
        assert_one_echo(preset, overrides, reports)
    config = rsfsdr.load_config(preset, overrides)
    truth = truth_of(config)(0)[0]
    bounds = [rsfsdr.crlb(config.train(n), *truth, snr_db=snr_db).diagonal() for n in range(16)]
    best = [report.detections[0] for report in reports]
    errors = np.array([(d.error.delay_s, d.error.stretch) for d in best])
    ratios = errors**2 / np.resize(bounds, errors.shape)
    if (preset, snr_db) == ("paper", 20):
        # With six pulses, noise still lifts a sidelobe to the top of the exact function now and
        # then. No bound covers that, so those CPIs must say it themselves.
        sure = np.array([d.p_wrong_peak < 0.01 for d in best])
        assert sure.mean() > 0.99
        ratios, best = ratios[sure], [d for d, kept in zip(best, sure, strict=True) if kept]
    ratios = ratios.mean(axis=0)
    assert ((ratios > 0.8) & (ratios < 1.25)).all(), ratios
    reported = mse_over_bound(best)
    assert ((reported > 0.8) & (reported < 1.25)).all(), reported
    assert np.median([d.snr_db for d in best]) == pytest.approx(snr_db, abs=0.3)
    # At 1e-4 per CPI, three false alarms come less often than once in a thousand runs.
    assert len(detections(reports)) - cpis < 3


WAVEFORMS = [
    {"waveform.code": "ofdm"},
    {"waveform.envelope": "hann"},
    {"waveform.envelope": "tukey"},
    {"radio.center": 0},
    {"radio.center": 17.3217e6},
]


@pytest.mark.parametrize(
    ("overrides", "near"),
    [
        # With these codes' high sidelobes, the window does move an estimate now and then.
        ({"waveform.code": "monotone"}, False),
        ({"waveform.code": "dumbbell"}, False),
        *((one | {"waveform.code_period": 32}, True) for one in WAVEFORMS),
        *(pytest.param(one, False, marks=pytest.mark.long) for one in WAVEFORMS),
    ],
    ids=str,
)
def test_every_waveform_reaches_its_bound(overrides, near):
    overrides = overrides | {"scene.targets.snr_db": 35}
    reports = run("paper", overrides | (NEAR["paper"] if near else {}), 400)
    if near:
        assert_one_echo("paper", overrides, reports)
    found = detections(reports)
    assert len(found) == 400
    assert mse_over_bound(found) == pytest.approx([1, 1], abs=0.28)


@pytest.mark.parametrize("preset", ["sdr", "paper", "sonar"])
def test_the_reported_bound_is_the_theory_s(preset):
    config = rsfsdr.load_config(preset, {"scene.targets.snr_db": 40})
    (found,) = rsfsdr.estimate(rsfsdr.simulate(config), config).detections
    bound = rsfsdr.crlb(config.train(), found.delay_s, found.stretch, snr_db=found.snr_db)
    stds = found.crlb_std.delay_s, found.crlb_std.stretch
    assert stds == pytest.approx(np.sqrt(bound.diagonal()), rel=2e-3, abs=0)


def test_without_noise_the_peak_is_the_truth():
    """The plain ambiguity function would be off by 42 ps and 1.1e-6."""
    config = rsfsdr.load_config("paper")
    samples = config.train().echo(1.48e-6, 0.91, 4000)
    (found,) = rsfsdr.estimate(samples, config).detections
    assert found.delay_s == pytest.approx(1.48e-6, abs=1e-13)
    assert found.stretch == pytest.approx(0.91, abs=1e-8)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_scale_of_the_samples_does_not_matter(scale):
    config = rsfsdr.load_config("paper")
    samples = rsfsdr.simulate(config)
    (plain,), (scaled,) = (rsfsdr.estimate(samples * s, config).detections for s in (1, scale))
    assert scaled.delay_s == pytest.approx(plain.delay_s, abs=1e-12)
    assert scaled.snr_db == pytest.approx(plain.snr_db, abs=0.01)


def test_an_echo_from_beyond_one_pri_is_placed_there():
    overrides = {"search.range": [0, 40e3], "scene.targets.range": 33210.7, "waveform.pulses": 32}
    reports = run("sdr", overrides, 12)
    assert [[is_true(d) for d in report.detections] for report in reports] == [[True]] * 12


@pytest.mark.parametrize(
    ("preset", "keys", "false_alarm", "cpis"),
    [
        ("sdr", {"waveform.pri": 25e-6, "search.range": [0, 3000]}, 0.03, 2500),
        ("paper", {"waveform.code_period": 32}, 0.1, 800),
        pytest.param("sdr", {}, 0.03, 2500, marks=pytest.mark.long),
        pytest.param("paper", {}, 0.005, 15000, marks=pytest.mark.long),
        pytest.param("sonar", {}, 0.03, 2500, marks=pytest.mark.long),
    ],
)
def test_noise_alone_raises_alarms_at_the_stated_rate(preset, keys, false_alarm, cpis):
    """75 or more are expected, so half of that is over four deviations away."""
    config = rsfsdr.load_config(preset, keys | {"search.false_alarm": false_alarm})
    rng, size, receiver = np.random.default_rng(1), config.cpi_samples, rsfsdr.Receiver(config)
    pool = noise(rng, 8_000_000)
    pool = pool.real if config.center == 0 else pool
    alarms = 0
    for start in rng.integers(pool.size - size, size=cpis):
        alarms += sum(bool(r.detections) for r in receiver.push(pool[start : start + size]))
    assert 0.5 < alarms / (false_alarm * cpis) < 2


def test_silence_has_no_detections():
    config = rsfsdr.load_config("sonar")
    report = rsfsdr.estimate(np.zeros(2 * config.cpi_samples), config)
    assert (report.status, report.detections) == ("ok", ())


@pytest.mark.long
def test_the_fast_search_finds_the_peak_of_a_brute_force_one():
    window = {"search.range": [1150, 1850], "search.velocity": [15, 45]}
    config = rsfsdr.load_config("sdr", window | {"waveform.code_period": 1})
    train, speed, rng = config.train(), config.medium.speed, np.random.default_rng(16)
    # The whole function, on a grid five times finer than the resolution.
    ranges, velocities = np.arange(1150, 1851, 1.75), np.arange(15, 45.1, 0.4)
    time = np.arange(140, 340) / train.sample_rate
    inner = time - 2 * ranges[:, None] / speed
    carriers = train.carriers[:, 0, None, None]
    turns = carriers * inner - config.center * (time + train.starts[:, None, None])
    replicas = (train.envelope(inner) * np.exp(-2j * np.pi * turns)).astype(np.complex64)
    replicas /= np.linalg.norm(replicas, axis=(0, 2))[:, None]
    doppler = np.exp(4j * np.pi * np.outer(train.carriers[:, 0] * train.starts, velocities) / speed)

    receiver, same, passed = rsfsdr.Receiver(config), 0, 0
    threshold = receiver._layout.plan(0).threshold
    for _ in range(500):
        range_, velocity = rng.uniform(1200, 1800), rng.uniform(18, 42)
        echo = train.echo(2 * range_ / speed, (speed - velocity) / (speed + velocity))
        samples = noise(rng, echo.size)
        samples += echo * (10 ** (16 / 20) / np.linalg.norm(echo))
        pulses = samples.reshape(128, -1)[:, 140:340, None]
        power = np.abs((replicas @ pulses)[..., 0].T @ doppler) ** 2
        row, column = np.unravel_index(power.argmax(), power.shape)
        (report,) = receiver.push(samples)
        if power.max() > threshold:
            passed += 1
            same += any(
                abs(d.range_m - ranges[row]) < 3 and abs(d.velocity_mps - velocities[column]) < 0.7
                for d in report.detections[:1]
            )
    assert passed > 450
    assert same >= 0.99 * passed
