"""The peer of the street's benchmark is a fair one."""

import numpy as np

from benchmarks.cfar_map import CfarMap
from tests.estimator.street import CARS, Street, is_near


def test_it_finds_the_strong_car_and_with_clean_both():
    street = Street(("wander", "wifi"))
    peer = CfarMap(street.config, street.samples(1), 0)
    assert is_near(*peer.detect(0, True, False)[0], CARS[0])
    strong, weak = peer.detect(0, True, True)
    assert is_near(*strong, CARS[0])
    assert is_near(*weak, CARS[1])


def test_its_threshold_is_no_higher_than_was_asked_for():
    """At 0.5 a CPI, 40 CPIs give 20 ± 4.5. Peaks that lie close together count once."""
    street = Street((), (), keys={"search.false_alarm": 0.5})
    samples = street.samples(40)
    counts = [len(CfarMap(street.config, samples, n).detect(0, False, False)) for n in range(40)]
    assert 7 <= np.sum(counts) <= 40
