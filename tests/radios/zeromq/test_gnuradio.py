"""Against GNU Radio itself, in another process."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from rsfsdr import load_config
from tests.radios.zeromq.gnuradio import flowgraph, system_python
from tests.radios.zeromq.peers import (
    LOOPBACK,
    ROOT,
    Background,
    Listener,
    config_for,
    free_endpoint,
    ramp,
)

FLOWGRAPHS = sorted((ROOT / "flowgraphs").glob("*.grc"))

SINKS = """
import sys, numpy as np, pmt
from gnuradio import blocks, gr, zeromq
push, bare, rep, pub, shorts, pairs, turns = sys.argv[1:]
def time(offset, seconds, fraction):
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return gr.python_to_tag({"offset": offset, "key": pmt.intern("rx_time"), "value": value})
k = np.arange(30000)
top = gr.top_block()
def ramp():
    return blocks.vector_source_c(k - 1j * (k + 0.5), tags=[time(0, 9, 0.75), time(12345, 10, 0.0)])
top.connect(ramp(), zeromq.push_sink(8, 1, push, 100, True))
top.connect(ramp(), zeromq.push_sink(8, 1, bare, 100, False))
top.connect(ramp(), zeromq.rep_sink(8, 1, rep, 100, True))
top.connect(ramp(), blocks.complex_to_interleaved_short(True),
            zeromq.push_sink(2, 2, shorts, 100, True))
join = blocks.streams_to_vector(8, 2)
top.connect(ramp(), (join, 0), zeromq.push_sink(8, 2, pairs, 100, True))
top.connect(blocks.null_source(8), (join, 1))
weave = blocks.interleave(8)
for channel in range(3):
    top.connect(ramp(), blocks.multiply_const_cc(channel + 1), (weave, channel))
thirds = zeromq.push_sink(8, 1, turns, 100, True)
thirds.set_max_noutput_items(1000)
top.connect(weave, thirds)
top.connect(blocks.vector_source_c(k[:1000], True), blocks.throttle(8, 2e5),
            zeromq.pub_sink(8, 1, pub, 100, True, -1, "iq"))
top.run()
"""

#: The block's three ports, with a still echo 80 samples away between two of them.
BLOCK_USER = """
import json, sys, numpy as np, pmt
from gnuradio import analog, blocks, gr
from rsfsdr_radar import rsfsdr_radar
class Printer(gr.basic_block):
    def __init__(self):
        gr.basic_block.__init__(self, "printer", None, None)
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.show)
    def show(self, message):
        print(json.dumps(pmt.to_python(message)), flush=True)
top, printer, add = gr.top_block(), Printer(), blocks.add_cc()
radar = rsfsdr_radar(rx_endpoint=sys.argv[1], tx_endpoint=sys.argv[2], report_endpoint=sys.argv[3])
top.connect(radar, blocks.throttle(8, 2e6), blocks.delay(8, 80), add, radar)
top.connect(analog.fastnoise_source_c(analog.GR_GAUSSIAN, 0.9, 1, 65536), (add, 1))
top.msg_connect(radar, "estimates", printer, "in")
top.run()
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    system_python()
    folder = tmp_path_factory.mktemp("flowgraphs")
    command = ["grcc", "-o", folder, *FLOWGRAPHS]
    subprocess.run(command, check=True, env=os.environ | {"HOME": str(folder)})
    return folder


@contextmanager
def rsfsdr(*words):
    command = [sys.executable, "-m", "rsfsdr", "run", LOOPBACK, "--out", "-", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def parsed(line):
    report = json.loads(line)
    assert report["status"] != "unsynced"
    return report


@contextmanager
def reports_of(process):
    with Background(lambda stop: map(parsed, process.stdout)) as lines:
        try:
            yield lines
        finally:
            process.kill()


def found(lines, range_m, velocity_mps):
    """How many reports have their strongest echo there, within five times the bound."""
    echoes = [report["detections"][0] for report in lines.items if report["status"] == "ok"]
    return sum(
        abs(echo["range_m"] - range_m) < 5 * echo["crlb_std"]["range_m"] < 7
        and abs(echo["velocity_mps"] - velocity_mps) < 5 * echo["crlb_std"]["velocity_mps"] < 0.2
        for echo in echoes
    )


def test_every_flowgraph_compiles(compiled):
    scripts = sorted(compiled.glob("*.py"))
    assert len(scripts) == len(FLOWGRAPHS) == 5
    for script in scripts:
        compile(script.read_text(), script, "exec")
    assert (compiled / "rsfsdr_radar.block.yml").exists()


def test_every_sink():
    two_channels = {"radio.hopping": "retune", "radio.phase_reference": "channel"}
    configs = [
        config_for(),
        config_for(),
        config_for(socket="req"),
        config_for(socket="sub", key="iq"),
        config_for(format="cs16"),
        config_for(two_channels),
        config_for({"array.positions": [0, 1, 2]}, interleaved=True),
    ]
    expected, overflow = ramp(0, 30_000), [(0, 12_345, False), (500_000, 517_655, False)]
    with ExitStack() as stack:
        stack.enter_context(flowgraph("-c", SINKS, *(config.zmq.endpoint for config in configs)))
        listeners = (stack.enter_context(Listener(config)) for config in configs)
        push, bare, rep, pub, shorts, pairs, turns = listeners
        for listener in (push, bare, rep):
            assert np.array_equal(listener.samples(30_000), expected)
        assert np.abs(shorts.samples(30_000) * 32768 - expected).max() <= 0.5
        assert np.array_equal(pairs.samples(30_000), [expected, 0 * expected])
        assert np.array_equal(turns.samples(30_000), np.outer([1, 2, 3], expected))
        for listener in (push, rep, shorts, pairs, turns):
            assert listener.runs(30_000) == overflow
        assert bare.runs(30_000) == [(0, 30_000, False)]
        pub.samples(10_000)
    for chunk in pub.items:
        assert np.array_equal(chunk.samples, np.arange(chunk.start, chunk.end) % 1000)


def test_the_loopback_gives_its_range_and_velocity_before_and_after_a_restart(compiled):
    rx, tx = free_endpoint(), free_endpoint()
    script = [compiled / "rsfsdr_loopback.py", "--rx-endpoint", rx, "--tx-endpoint", tx]
    # The delay holds still, so the range that fits is that of mid-CPI, 16 ms after the start.
    first, second = (2997.92 - 0.32, 20), (7569.76 + 0.51, -31.7)
    with (
        rsfsdr("--zmq", rx, "--set", f"zmq.tx_endpoint={tx}") as process,
        reports_of(process) as lines,
    ):
        with flowgraph(*script):
            lines.until(lambda: found(lines, *first) >= 20)
        with flowgraph(*script, "--delay", 101, "--velocity=-31.7"):
            lines.until(lambda: found(lines, *second) >= 20)
    statuses = [report["status"] for report in lines.items]
    assert [report["cpi"] for report in lines.items] == list(range(len(statuses)))
    assert found(lines, *first) + found(lines, *second) == statuses.count("ok")
    assert set(statuses) - {"dropped"} == {"ok", "gap"}


def test_two_antennas_give_the_azimuth(compiled):
    rx, tx = free_endpoint(), free_endpoint()
    config = load_config(
        LOOPBACK.with_name("array.toml"), {"zmq.endpoint": rx, "zmq.tx_endpoint": tx}
    )
    script = [compiled / "rsfsdr_array.py", "--rx-endpoint", rx, "--tx-endpoint", tx]
    with Listener(config) as listener, flowgraph(*script, "--azimuth=-35"):
        samples = listener.samples(2 * config.cpi_samples)
    # 0.06 m·sin(35°) further from the right antenna, at a wavelength of 0.12236 m.
    pulses = (
        np.roll(samples, -40, axis=1)[:, : config.cpi_samples] * config.train(0).samples().conj()
    )
    left, right = pulses.reshape(2, 64, -1).sum(axis=2)
    assert np.angle(np.vdot(left, right)) == pytest.approx(-1.767, abs=0.15)


def test_the_block_gives_estimates_as_messages(compiled):
    rx, tx, estimates = free_endpoint(), free_endpoint(), free_endpoint()
    publish = ["--publish", estimates, "--publish-format", "pmt"]
    with (
        rsfsdr("--zmq", rx, "--set", f"zmq.tx_endpoint={tx}", *publish) as process,
        reports_of(process) as lines,
        flowgraph("-c", BLOCK_USER, rx, tx, estimates, PYTHONPATH=str(compiled)) as user,
        reports_of(user) as messages,
    ):
        messages.until(lambda: found(messages, 5995.85, 0) >= 5)
        heard = messages.items[:]
        lines.until(lambda: len(lines.items) > heard[-1]["cpi"])
    assert heard == [lines.items[message["cpi"]] for message in heard]
