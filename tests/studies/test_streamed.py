"""Trials that run through the whole receiver."""

import numpy as np
import pytest

from rsfsdr import load_config
from rsfsdr.studies.streamed import streamed_errors
from tests.runs import target


@pytest.mark.parametrize("sweeps", [1, 2, 3])
def test_a_lock_that_begins_at_a_later_sweep_is_scored_against_the_truth_there(sweeps):
    keys = {"waveform.code": "linear", "radio.sync": "direct", "search.clutter": "remove"}
    keys |= {"scene.start_offset": sweeps * 64_000 - 5000, "scene.leakage_db": 70}
    config = load_config("sdr", keys | {"scene.targets": [target(3000.7, -84.8, 45)]})
    delays = streamed_errors(config, 45, range(6), 6)[1][:, 0]
    # The target moves by 1.8 ns in each sweep, and the bound is 0.15 ns.
    assert np.abs(delays).max() < 0.9e-9
