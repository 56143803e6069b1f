import threading
from itertools import islice

import numpy as np
import pytest

from rsfsdr.config import with_overrides
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.simulator import Capture, simulate
from tests.simulator.formulas import small

EVERYTHING = {
    "targets": [{"range": 1500, "velocity": 30}],
    "clutter": {"count": 3},
    "start_offset": 5000.3,
    "clock_offset_ppm": 7,
    "carrier_offset": 1e3,
    "ripple_db": 1,
    "phase_noise_deg": 1,
    "interferer_db": 3,
    "adc_bits": 14,
}


def read(config, cpis, most=None):
    return list(islice(open_loopback(config, cpis).chunks(threading.Event()), most))


def joined(chunks):
    return np.concatenate([chunk.samples for chunk in chunks], axis=-1)


@pytest.mark.parametrize("preset", ["sdr", "retune"])
def test_samples_do_not_depend_on_how_the_stream_is_cut(preset):
    config = small(preset, **EVERYTHING)
    whole = simulate(config, 3)
    assert np.array_equal(joined(read(config, 3)), whole)
    assert np.array_equal(joined(read(config, None, 5))[..., : whole.shape[-1]], whole)
    assert np.array_equal(joined(Capture(config).pieces(4321, 9001)), whole[..., 4321:9001])


@pytest.mark.parametrize(
    ("reported", "start", "slipped"),
    [("size", 9000, False), ("event", 5000, True), ("never", 5000, False)],
)
def test_a_loss_removes_samples_and_is_told_as_the_driver_would(reported, start, slipped):
    whole = simulate(small(**EVERYTHING), 5)
    losses = [{"at": 5000, "count": 4000, "reported": reported}]
    chunks = read(small(**EVERYTHING, losses=losses), 3)
    samples = joined(chunks)
    assert np.array_equal(samples, np.delete(whole, slice(5000, 9000))[: samples.size])
    assert (chunks[1].end, chunks[2].start, chunks[-1].end) == (5000, start, 3 * 3840)
    assert [chunk.slipped for chunk in chunks] == [False, False, slipped] + [False] * (
        len(chunks) - 3
    )
    assert {chunk.full_scale for chunk in chunks} == {8191 / 8192}


def test_a_stream_that_starts_anywhere_still_holds_the_whole_cpis_asked_for():
    config = with_overrides(small(start_offset=1000.5), {"radio.sync": "direct"})
    assert read(config, 2)[-1].end == 3 * 3840 - 1000


def test_an_endless_loopback_ends_when_told_to():
    stop = threading.Event()
    chunks = open_loopback(small(), None).chunks(stop)
    next(chunks)
    stop.set()
    assert list(chunks) == []
