"""Several targets, leakage, clutter and interference."""

import numpy as np
import pytest
import scipy.signal

import rsfsdr
from tests.runs import detections, is_true, mse_over_bound, normalised_errors, run, target

RIPPLE = {"scene.ripple_db": 1, "scene.ripple_deg": 10}


def test_a_mover_is_found_among_leakage_and_clutter():
    reports = []
    for seed in range(6):
        scene = {"scene.targets": [target(1503.7, 23.9, 25)], "scene.clutter.range": [900, 2100]}
        reports += run("field", scene | {"scene.seed": seed}, 50)
    found = [d for d in detections(reports) if is_true(d)]
    assert len(found) >= 0.95 * len(reports)
    assert len(detections(reports)) - len(found) < 0.05 * len(reports)
    assert (mse_over_bound(found) < 1.5).all()
    assert (mse_over_bound(found) > 0.67).all()


@pytest.mark.parametrize(
    "pair",
    [
        pytest.param([target(1500.3, 30.1, 55), target(1711.9, -20.4, 25)], marks=pytest.mark.long),
        [target(1500.3, 30.1, 55), target(1711.9, 30.4, 25)],
        [target(1500.3, 30.1, 25), target(1509.67, 30.1, 25)],
        [target(1500.3, 30.1, 25), target(1500.3, 32.12, 25)],
    ],
    ids=["30 dB apart", "and at one speed", "one range cell apart", "one velocity cell apart"],
)
def test_two_targets_are_each_found_at_their_bound(pair):
    """The relative phase matters, and stays the same within a run, so there are several runs."""
    reports = []
    for seed in range(10):
        reports += run("sdr", {"scene.targets": pair, "scene.seed": seed}, 20)
    both = [r.detections for r in reports if sum(map(is_true, r.detections)) == 2]
    assert len(both) >= 0.99 * len(reports)
    assert len(detections(reports)) <= 2 * len(reports) + 1
    order = "range_m" if pair[0]["range"] != pair[1]["range"] else "velocity_mps"
    for one in zip(
        *(sorted(two[:2], key=lambda d: getattr(d, order)) for two in both), strict=True
    ):
        assert (mse_over_bound(one) < 1.5).all()


def test_detections_come_strongest_first_and_stop_at_the_limit():
    targets = [target(1500 + 37 * n, 30 - 11 * n, 25 + 3 * n) for n in range(8)]
    for most in (8, 3):
        for report in run("sdr", {"scene.targets": targets, "search.max_targets": most}, 4):
            assert [round(d.velocity_mps) for d in report.detections] == [
                t["velocity"] for t in targets[::-1][:most]
            ]


@pytest.mark.parametrize(
    ("preset", "outsider"),
    [
        ("sdr", target(1500, 101, 60)),
        ("sdr", target(1500, 115, 60)),
        ("sdr", target(1500, 280, 60)),
        ("sdr", target(12300, 30, 60)),
        ("sdr", target(17000, 30, 60)),
        ("sonar", target(8.3, 1, 50)),
        ("sonar", target(10, 1, 50)),
        pytest.param("sonar", target(4, 9, 50), marks=pytest.mark.long),
    ],
    ids=str,
)
def test_a_strong_echo_outside_the_window_raises_nothing_inside(preset, outsider):
    assert (
        detections(run(preset, {"scene.targets": [outsider]}, 16 if preset == "sdr" else 6)) == []
    )


def test_a_strong_target_one_doppler_ambiguity_away_is_not_taken_for_its_alias():
    scene = {"waveform.pulses": 33, "waveform.slots": 11, "scene.targets": [target(1500, 200, 45)]}
    assert detections(run("sdr", scene, 20)) == []


def test_noise_under_the_converter_s_step_does_not_flood_the_output():
    config = rsfsdr.load_config("sdr", {"scene.targets.snr_db": 45})
    samples, receiver = rsfsdr.simulate(config, 10), rsfsdr.Receiver(config)
    sigma = np.sqrt(np.median(np.abs(samples) ** 2) / np.log(2))
    for report in receiver.push(np.round(samples * (0.2 / sigma))):
        best, *others = report.detections
        assert (round(best.velocity_mps), 30 < best.snr_db < 45) == (30, True)
        # Rounding narrows the pulses, and the difference shows on the grating lobes.
        assert [d.warnings for d in others] in ([], [("misfit",)], [("misfit",)] * 2)


def test_leakage_outside_the_window_does_not_hide_a_target():
    for report in run("paper", {"scene.leakage_db": 60}, 20):
        assert [is_true(d) for d in report.detections] == [True]


def test_leakage_from_the_next_cpi_does_not_disturb_a_far_target():
    reports = run("sonar", {"scene.leakage_db": 60, "radio.sync": "direct"}, 100)
    assert len(detections(reports)) == 100
    assert (mse_over_bound(detections(reports)) < 1.5).all()


def test_distorted_leakage_does_not_use_up_the_search():
    for report in run("sdr", RIPPLE | {"scene.leakage_db": 80, "radio.sync": "direct"}, 6):
        assert sum(map(is_true, report.detections)) == 1
        assert all("misfit" in d.warnings for d in report.detections if not is_true(d))


def test_dc_and_an_interferer_do_not_flood_the_output():
    reports = run("sdr", {"scene.dc_db": 30, "scene.interferer_db": 25}, 60)
    assert [[is_true(d) for d in report.detections] for report in reports] == [[True]] * 60


def test_clutter_removal_costs_a_slow_target_accuracy_and_the_bound_says_so():
    def detected(velocity, clutter):
        scene = {"scene.targets": [target(1503.7, velocity, 35)], "search.clutter": clutter}
        return detections(run("sdr", scene, 150))

    slow, kept = detected(0.6, "remove"), detected(0.6, "keep")
    assert len(slow) == 150
    assert mse_over_bound(slow) == pytest.approx([1, 1], abs=0.45)
    assert slow[0].crlb_std.range_m > 1.5 * kept[0].crlb_std.range_m
    assert detected(0.0, "remove") == []


def test_a_doppler_alias_does_not_take_a_mover_s_place_under_clutter_removal():
    scene = {"scene.targets": [target(1503.3, 10, 35)], "search.clutter": "remove"}
    reports = run("sdr", scene | {"waveform.pulses": 64}, 100)
    assert [[is_true(d) for d in report.detections] for report in reports] == [[True]] * 100


def test_a_report_says_when_energy_that_no_echo_explains_may_hide_targets():
    scene = {"scene.targets": [target(16500, 30, 70), target(1500, 30, 25)]}
    for report in run("sdr", scene, 4):
        assert report.warnings == ("masked",)


def test_a_code_that_never_repeats_a_carrier_learns_the_clutter_from_earlier_cpis():
    # A stronger target would bring its own paired echoes out of the ripple.
    targets = [target(1500, 30, 19), target(8200, -17, 21)]
    reports = run("field", {"waveform.pulses": 32, "scene.targets": targets}, 60)
    assert [r.warnings for r in reports[:3]] == [("learning_clutter",)] * 2 + [()]
    assert [sum(map(is_true, r.detections)) for r in reports] == [0, 0] + [2] * 58
    assert (mse_over_bound(detections(reports)) < 1.5).all()


def test_an_echo_that_is_no_point_is_flagged_and_its_bound_widened():
    scene = {"scene.targets.snr_db": 50, "scene.phase_noise_deg": 15}
    found = detections(run("sdr", scene, 400))
    assert [d.warnings for d in found] == [("misfit",)] * 400
    assert (mse_over_bound(found) < 1.5).all()


def test_the_paired_echoes_of_uncalibrated_ripple_are_one_spread_echo():
    found = detections(run("sdr", RIPPLE | {"scene.targets.snr_db": 50}, 10))
    assert len(found) == 10
    assert all(one.spread and not one.warnings for one in found)
    assert np.abs(normalised_errors(found)).max() < 4


def test_an_echo_that_a_narrow_filter_splits_in_two_is_spread_or_flagged():
    config = rsfsdr.load_config("sdr", {"scene.targets.snr_db": 27})
    samples = scipy.signal.oaconvolve(
        rsfsdr.simulate(config, 6), scipy.signal.firwin(63, 0.5), "same"
    )
    found = detections(rsfsdr.Receiver(config).push(samples))
    assert len(found) >= 6
    assert all(one.spread or one.warnings == ("misfit",) for one in found)


@pytest.mark.parametrize(
    "code",
    [{"waveform.code": "monotone"}, {"waveform.code": "linear", "waveform.slots": 2}],
    ids=str,
)
def test_ranges_that_a_repeating_code_cannot_tell_apart_share_the_probability(code):
    scene = {"scene.targets": [target(20000, 30, 45)], "search.range": [0, 59000]}
    config = rsfsdr.load_config("sdr", code | scene | {"waveform.step": 250e3})
    receiver = rsfsdr.Receiver(config)
    reports = receiver.push(rsfsdr.simulate(config, 12)[: 12 * 256_000]) + receiver.flush()
    assert reports[-1].warnings == ("truncated",)
    places = 4 if len(code) == 1 else 2
    assert min(r.detections[0].p_wrong_peak for r in reports[1:]) >= 1 - 1 / places - 1e-9


def test_an_echo_on_the_edge_of_the_window_is_flagged():
    found = detections(run("sdr", {"search.velocity": [-30, 30]}, 20))
    assert len(found) == 20
    assert sum(d.warnings == ("edge",) for d in found) >= 17


@pytest.mark.parametrize(
    ("codes", "cpis", "fewest"),
    [(20, 100, 10), pytest.param(1024, 300, 30, marks=pytest.mark.long)],
)
def test_the_chances_of_a_wrong_peak_add_up_to_the_number_of_wrong_peaks(codes, cpis, fewest):
    for false_alarm in (1, 0.05):
        chances = wrong = 0
        for snr_db in range(8, 19, 2):
            scene = {"scene.targets.snr_db": snr_db, "scene.seed": snr_db}
            scene |= {"waveform.code_period": codes}
            for d in detections(run("paper", scene | {"search.false_alarm": false_alarm}, cpis)):
                chances += d.p_wrong_peak
                wrong += abs(d.error.delay_s) > 45e-9 or abs(d.error.stretch) > 1e-3
        assert wrong > fewest
        assert 0.5 < chances / wrong < 2


def test_grating_lobes_show_in_the_chance_of_a_wrong_peak():
    found = detections(run("sdr", {"waveform.code": "dumbbell", "scene.targets.snr_db": 26}, 150))
    wrong = np.array([not is_true(d) for d in found])
    assert wrong.sum() > 30
    assert 0.5 < sum(d.p_wrong_peak for d in found) / wrong.sum() < 2


def test_each_of_two_echoes_keeps_the_many_rivals_on_its_ridge():
    keys = {"waveform.code": "linear", "search.clutter": "remove"}
    scene = {"scene.targets": [target(1500, 30, 25), target(8200, -17, 28)]}
    found = detections(run("sdr", keys | scene, 120))
    chances = np.array([d.p_wrong_peak for d in found])
    wrong = np.array([not is_true(d) for d in found])
    assert wrong.sum() > 30
    assert 0.5 < chances.sum() / wrong.sum() < 2
    assert not wrong[chances < 1e-3].any()
