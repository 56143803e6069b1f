"""The cleaned map, the still scene's profile, and each track's pulses."""

import numpy as np
import pytest

import rsfsdr
from rsfsdr.estimator import maps
from rsfsdr.output.sightings import Sightings, spectrogram
from rsfsdr.stream.chunks import Chunk, Source
from rsfsdr.stream.pipeline import estimated
from rsfsdr.stream.views import Detail
from tests.estimator.objects import Traffic, walker
from tests.estimator.street import C, Street


def level_at(found, range_, velocity):
    return found.power_db[
        np.abs(found.ranges - range_).argmin(), np.abs(found.velocities - velocity).argmin()
    ]


@pytest.mark.parametrize("effects", [(), ("wifi", "image")], ids=["calm", "bursts"])
def test_a_weak_echo_stands_out_beside_a_strong_one(effects):
    cars = (160.0, 14.0, 60.0), (191.0, -9.0, 20.0)
    street = Street(effects, cars, 1, {"search.range": [0, 300], "search.velocity": [-50, 50]})
    found = rsfsdr.range_velocity_map(street.samples(1), street.config)
    assert found.power_db.shape == (found.ranges.size, found.velocities.size)
    gate = found.power_db[found.ranges > 100]
    # The median of exponential noise is ln 2.
    assert np.median(gate) == pytest.approx(10 * np.log10(np.log(2)), abs=1)
    assert level_at(found, *cars[1][:2]) > np.median(gate) + 10
    assert level_at(found, *cars[0][:2]) == pytest.approx(59, abs=1.5)
    lobes = [
        np.outer(np.abs(found.ranges - range_) < 10, np.abs(found.velocities - velocity) < 2.2)
        for range_, velocity, _ in cars
    ]
    assert found.power_db[~(lobes[0] | lobes[1])].max() < 12


@pytest.mark.parametrize("preset", ["sdr", "paper", "sonar", "retune"])
def test_an_echo_is_in_its_cell_whether_or_not_it_is_fitted(preset):
    config = rsfsdr.load_config(preset, {"scene.targets.snr_db": 17.5})
    samples = rsfsdr.simulate(config, 1)
    (detection,) = rsfsdr.estimate(samples, config).detections
    deaf = rsfsdr.load_config(preset, {"search.false_alarm": 1e-30})
    assert not rsfsdr.estimate(samples, deaf).detections
    for one in (config, deaf):
        found = rsfsdr.range_velocity_map(samples, one)
        level = level_at(found, detection.range_m, detection.velocity_mps)
        assert detection.snr_db - 4 < level < detection.snr_db + 0.3


def test_a_map_that_would_be_too_large_has_coarser_cells_and_keeps_its_echo(monkeypatch):
    monkeypatch.setattr(maps, "MOST_CELLS", 5000)
    config = rsfsdr.load_config("sdr", {"scene.targets.snr_db": 30})
    found = rsfsdr.range_velocity_map(rsfsdr.simulate(config, 1), config)
    assert found.power_db.size < 5500
    row, column = np.unravel_index(found.power_db.argmax(), found.power_db.shape)
    assert found.ranges[row] == pytest.approx(1500, abs=np.diff(found.ranges)[0])
    assert found.velocities[column] == pytest.approx(30, abs=np.diff(found.velocities)[0])
    assert level_at(found, 1500, 30) > 26


def test_a_room_s_map_is_that_of_the_first_cpi_after_learning():
    config = rsfsdr.load_config("room")
    samples = rsfsdr.simulate(config, 8)
    found = rsfsdr.range_velocity_map(samples, config)
    first = next(r for r in rsfsdr.Receiver(config).push(samples) if r.sensitivity_db)
    best = first.detections[0]
    assert level_at(found, best.range_m, best.velocity_mps) > best.snr_db - 3
    with pytest.raises(rsfsdr.InputError, match="learning_clutter"):
        rsfsdr.range_velocity_map(samples[: 3 * config.cpi_samples], config)


class Views(list):
    show = list.append

    def wants_view(self):
        return Detail.STILL


def viewed(config, samples):
    def chunks(stop):
        yield Chunk(samples, 0)

    views = Views()
    reports = list(estimated(Source(config, chunks, "street"), viewer=views))
    return reports, views


def test_the_still_scene_s_profile_is_its_matched_filter():
    street = Street((), ((60.0, 14.0, 50.0),), 2, {"search.range": [0, 300]})
    picture = viewed(street.config, street.samples(1))[1][0].picture
    ranges, scene = picture.map.ranges, street.scene(0)
    shift = np.exp(4j * np.pi * street.config.waveform.carrier / C * ranges)
    twin = np.array([np.vdot(street.echo(0, one, 0.0, 0.0), scene) for one in ranges]) / shift
    # Between two gates the envelope is taken as a straight line.
    assert np.linalg.norm(picture.still - twin) < 0.06 * np.linalg.norm(twin)


def test_a_walker_s_spectrogram_shows_its_limbs():
    keys = {"search.range": [0, 300], "search.velocity": [-20, 20]}
    street = Traffic((), [(walker, 90, 1.4, 55)], 0, keys)
    config, sightings = street.config, Sightings(street.config)
    reports, views = viewed(config, street.samples(48))
    rows = [
        (r.time_s, *one) for r, v in zip(reports, views, strict=True) for one in sightings.of(r, v)
    ]
    starts, tracks, _, pulses = (np.array(column) for column in zip(*rows, strict=True))
    assert set(tracks) == {1}
    found = spectrogram(starts, pulses.__getitem__, street.slow, C / config.waveform.carrier)
    power = 10 ** (found.power_db / 10)
    velocities, times = (
        np.linspace(*limits, 2 * count + 1)[1::2]
        for limits, count in zip((found.velocities, found.times), power.shape, strict=True)
    )
    offsets = street.objects[0][3]
    truths = 1.4 + (offsets(times + 1e-4) - offsets(times)) / 1e-4
    apart = np.abs(velocities[:, None, None] - truths)
    # A window of 0.1 s resolves 0.5 m/s, and a foot's velocity changes by up to 0.8 m/s in it.
    assert power[apart.min(axis=1) < 0.6].sum() > 0.9 * power.sum()
    at_limbs = np.take_along_axis(found.power_db, apart.argmin(axis=0), axis=0)
    beyond = found.power_db[apart.min(axis=1) > 1.5]
    assert np.median(at_limbs, axis=1).min() > np.median(beyond) + 15
    swinging = truths.max(axis=0) > 2.5
    fastest = [velocities[column > column.max() / 100].max() for column in power.T[swinging]]
    assert np.median(fastest - truths.max(axis=0)[swinging]) == pytest.approx(0.2, abs=0.4)
