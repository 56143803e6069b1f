import gc
import tracemalloc

import numpy as np
import pytest

import rsfsdr
from rsfsdr.stream.chunks import Chunk, Source
from rsfsdr.stream.pipeline import process
from tests.runs import detections, run

SMALL_RETUNE = {"waveform.pulses": 32, "waveform.slots": 16}
SMALL_FIELD = {"waveform.pulses": 64, "scene.clutter.count": 3}


def pushed(config, samples, sizes):
    receiver, reports, done = rsfsdr.Receiver(config), [], 0
    for size in sizes:
        if done >= samples.shape[-1]:
            break
        chunk = samples[..., done : done + size].copy()
        reports += receiver.push(chunk)
        chunk[:] = np.nan  # callers reuse their buffers
        done += size
    return reports + receiver.push(samples[..., done:]) + receiver.flush()


def statuses(reports):
    return [report.status for report in reports]


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [("sdr", {}), ("paper", {}), ("sonar", {}), ("field", SMALL_FIELD), ("retune", SMALL_RETUNE)],
)
def test_results_do_not_depend_on_chunks_or_workers(preset, overrides):
    config = rsfsdr.load_config(preset, overrides)
    samples, rng = rsfsdr.simulate(config, 4), np.random.default_rng(0)
    whole = pushed(config, samples, [])
    assert [len(report.detections) > 0 for report in whole] == [True] * 4
    uneven = rng.integers(0, 3000, 1000)
    for sizes in ([1] * 5000, [config.cpi_samples] * 4, [config.cpi_samples - 1] * 4, uneven):
        assert pushed(config, samples, sizes) == whole
    source = Source(config, lambda stop: (chunk for chunk in [Chunk(samples, 0)]), "array")
    for workers in (1, 2, 5):
        assert list(process(source, workers=workers)) == whole


@pytest.mark.parametrize("overrides", [{}, {"scene.leakage_db": 60}, {"search.range": [0, 20e3]}])
def test_no_array_is_kept_or_changed_once_a_stream_is_under_way(overrides):
    config = rsfsdr.load_config("sdr", {"waveform.pulses": 32} | overrides)
    samples, length = rsfsdr.simulate(config, 24), config.cpi_samples
    samples.flags.writeable = False
    whole = pushed(config, samples, [length // 2] * 48)
    assert statuses(whole) == ["ok"] * 24
    for sizes in ([], [length] * 24, [length + 777] * 24, [3 * length, 5] * 7):
        assert pushed(config, samples, sizes) == whole


def test_a_report_comes_as_soon_as_its_cpi_is_whole():
    config = rsfsdr.load_config("sdr")
    samples, receiver = rsfsdr.simulate(config, 2), rsfsdr.Receiver(config)
    assert receiver.push(samples[:255_999]) == []
    (report,) = receiver.push(samples[255_999:256_000])
    assert (report.cpi, report.start_sample, report.time_s, report.warnings) == (0, 0, 0.0, ())
    (report,) = receiver.push(samples[256_000:])
    assert (report.cpi, report.start_sample, report.time_s) == (1, 256_000, 0.0128)
    assert receiver.flush() == []


def test_echoes_that_spill_over_count_and_missing_ones_widen_the_bound():
    config = rsfsdr.load_config("sonar", {"scene.targets.snr_db": 50, "scene.targets.range": 7.5})
    samples = rsfsdr.simulate(config)
    whole = rsfsdr.estimate(samples, config)
    cut = rsfsdr.estimate(samples[: config.cpi_samples], config)
    assert (whole.warnings, cut.warnings) == ((), ("truncated",))
    assert whole.detections[0].snr_db == pytest.approx(50, abs=0.2)
    # The last two of the sixteen pulses come after the CPI's end.
    assert cut.detections[0].snr_db == pytest.approx(50 + 10 * np.log10(14 / 16), abs=0.2)
    assert cut.detections[0].range_m == pytest.approx(7.5, abs=2e-4)


def test_flush_begins_a_new_stream():
    config = rsfsdr.load_config("paper")
    samples, receiver = rsfsdr.simulate(config, 3), rsfsdr.Receiver(config)
    assert receiver.push(samples) + receiver.flush() == receiver.push(samples) + receiver.flush()


@pytest.mark.parametrize("poison", [np.nan, np.inf, complex(0, -np.inf)])
def test_a_sample_that_is_no_number_spoils_only_its_own_cpi(poison):
    config = rsfsdr.load_config("paper", {"scene.targets.snr_db": 30})
    samples = rsfsdr.simulate(config, 4)
    samples[2 * config.cpi_samples + 3] = poison
    reports = pushed(config, samples, [])
    assert statuses(reports) == ["ok", "ok", "invalid", "ok"]
    assert [d.stretch for d in detections(reports)] == pytest.approx([0.91] * 3, abs=2e-4)


@pytest.mark.parametrize(
    ("reported", "expected"),
    [("size", ["ok", "gap", "gap", "ok", "ok"]), ("event", ["ok", "gap", "unsynced", "unsynced"])],
)
def test_a_loss_shows_and_later_cpis_stay_aligned_if_its_size_is_known(reported, expected):
    loss = {"at": 500_000, "count": 30_001, "reported": reported}
    reports = run("sdr", {"scene.losses": [loss]}, 5)
    assert statuses(reports)[: len(expected)] == expected
    assert [report.cpi for report in reports] == list(range(len(reports)))
    assert len(detections(reports)) == expected.count("ok")
    assert all(abs(d.error.range_m) < 2 for d in detections(reports))


def test_zeros_in_place_of_lost_samples_are_a_gap():
    config = rsfsdr.load_config("sdr")
    samples = rsfsdr.simulate(config, 3)
    samples[300_000:306_000] = 0
    assert statuses(pushed(config, samples, [])) == ["ok", "gap", "ok"]


@pytest.mark.parametrize(("step", "noise"), [(2**-7, 0.05), (1, 0.05), (2**-15, 0.15)])
def test_noise_under_the_step_between_bursts_is_no_gap(step, noise):
    config = rsfsdr.load_config("sdr", {"waveform.pulses": 32})
    level = np.repeat([20, noise, 20, noise], [30_000, 34_000, 40_000, 24_000])
    counts = np.random.default_rng(1).standard_normal((level.size, 2)) * level[:, None]
    samples = (np.rint(counts) * step).view(complex)[:, 0]
    assert statuses(pushed(config, samples, [])) == ["ok", "ok"]


def test_the_caller_can_say_what_was_lost():
    config = rsfsdr.load_config("sdr", {"waveform.pulses": 32})
    samples, size = rsfsdr.simulate(config, 4), config.cpi_samples
    receiver, clean = rsfsdr.Receiver(config), pushed(config, samples, [])
    reports = receiver.push(samples[10 : 2 * size + 5], lost=10)
    assert statuses(reports) == ["gap", "ok"]
    assert reports[1] == clean[1]
    assert statuses(receiver.push(samples[2 * size + 5 :], lost=None)) == ["gap", "unsynced"]


def test_accuracy_does_not_decay_with_running_time():
    config = rsfsdr.load_config("sdr", {"scene.targets.snr_db": 60, "radio.center": 5.80012345e9})
    samples, cpi = rsfsdr.simulate(config), 16 * 2**36
    late = rsfsdr.estimate(samples, config, cpi)
    assert late.start_sample == cpi * 256_000
    assert late.detections == rsfsdr.estimate(samples, config).detections != ()


def test_clipping_is_flagged():
    loud = run("sdr", {"scene.adc_bits": 8, "scene.adc_gain_db": 15}, 2)
    assert [report.warnings for report in loud] == [("clipped",)] * 2
    assert [report.warnings for report in run("sdr", {"scene.adc_bits": 8}, 2)] == [()] * 2


def test_memory_does_not_grow_with_the_stream():
    near = {"search.delay": [1.2e-6, 1.8e-6], "search.stretch": [0.9, 0.92]}
    config = rsfsdr.load_config("paper", near | {"waveform.code_period": 2})
    samples, receiver, held = rsfsdr.simulate(config, 2)[:4800], rsfsdr.Receiver(config), []
    tracemalloc.start()
    for rounds in (20, 200):
        for _ in range(rounds):
            for part in np.split(samples, 8):
                receiver.push(part)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # The samples of the second stretch alone are 7.7 MB.
    assert held[1] - held[0] < 500_000


@pytest.mark.parametrize(
    ("preset", "samples", "message"),
    [
        ("sdr", np.zeros(10), "real, but the config has an LO"),
        ("sdr", np.zeros((2, 10), complex), r"shape \(n,\)"),
        ("sdr", 1j, r"shape \(n,\)"),
        ("sdr", ["a"], "must be complex or signed real"),
        ("sonar", np.zeros(10, np.uint8), "not uint8"),
        ("retune", np.zeros(10, complex), r"shape \(2, n\)"),
    ],
)
def test_wrong_samples_are_refused(preset, samples, message):
    with pytest.raises(rsfsdr.InputError, match=message):
        rsfsdr.Receiver(rsfsdr.load_config(preset)).push(samples)


def test_other_wrong_arguments_are_refused():
    config = rsfsdr.load_config("paper")
    with pytest.raises(rsfsdr.InputError, match="load_config"):
        rsfsdr.Receiver("sdr")
    with pytest.raises(rsfsdr.InputError, match="lost must be"):
        rsfsdr.Receiver(config).push([], lost=-1)
    with pytest.raises(rsfsdr.InputError, match="no whole CPI, which is 2400"):
        rsfsdr.estimate(np.zeros(2399, complex), config)
    with pytest.raises(rsfsdr.RunError, match="over the limit of 1000000 lost CPIs"):
        rsfsdr.Receiver(config).push([], lost=2**50)


@pytest.mark.parametrize("preset", ["street", "traffic", "room"])
def test_a_cpi_s_arrays_do_not_wait_for_the_cycle_collector(preset):
    """Its full runs are rare, so a long stream would grow by all that it had yet to collect."""
    config = rsfsdr.load_config(preset, {"tracking.enabled": True})
    early, late = np.array_split(rsfsdr.simulate(config, 10), [7 * config.cpi_samples])
    receiver = rsfsdr.Receiver(config)
    receiver.push(early)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        reports = receiver.push(late)
        gc.collect()
        kinds = {str(type(one)) for one in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert any(report.detections for report in reports)
    assert not [kind for kind in kinds if "rsfsdr.estimator" in kind]
