"""Headers that count on without a break do not hide a slip of the signal."""

import numpy as np
import pytest
import zmq

from rsfsdr.radios.zeromq import open_zmq
from rsfsdr.stream.pipeline import process
from tests.radios.zeromq.peers import Background, free_endpoint, tagged
from tests.sync.test_slips import PRI, assert_right_or_marked, leaky
from tests.sync.unsteady import letters, small


@pytest.mark.parametrize(("slip", "after"), [(0.25, "uuu"), (3, "ooo"), (PRI, "ooo")])
def test_a_slip_gives_no_wrong_ok(peer, slip, after, caplog):
    config = small(zmq__endpoint=free_endpoint(), zmq__socket="pull")
    samples, socket = leaky().slip(3.4, slip).received(), peer(zmq.PUSH, config.zmq.endpoint)
    with Background(lambda stop: process(open_zmq(config), stop=stop)) as receiver:
        for start in np.arange(0, samples.size, 4095).tolist():
            socket.send(tagged(start, samples[start : start + 4095]))
        receiver.until(lambda: len(receiver.items) >= 8)
    assert letters(receiver.items[:8]) == f"ooogu{after}"
    assert_right_or_marked(receiver.items[:8], config)
    assert "slipped without a report" in caplog.text
