"""Configs for the virtual radio, and ways to run them that hold on a busy machine."""

import threading
import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from rsfsdr.config import config_from_dict, config_to_toml
from rsfsdr.radios.soapy import open_soapy
from rsfsdr.stream.pipeline import process

HARDWARE = Path(__file__).parents[3] / "hardware"
LIGHT = 299_792_458.0
DEADLINE = 90

RANGE, VELOCITY = 9123.4, 21.7
#: 30 dB per CPI. A slip of one sample would move it by 150 m, some fifty times the bound.
TARGET = f"targets={RANGE}:{VELOCITY}:-44"
DIGITAL = {
    "waveform": {
        "carrier": 915_000_123,
        "step": 40e3,
        "slots": 16,
        "pulses": 64,
        "pri": 250e-6,
        "pulse_width": 24e-6,
        "code_period": 4,
    },
    "radio": {"sample_rate": 1e6},
    "search": {"range": [3000, 20000], "velocity": [-60, 60], "false_alarm": 1e-8},
}
#: A 2 MS/s receiver that hops over 64 MHz.
RETUNE = {
    "waveform": {
        "carrier": 2.442e9,
        "step": 2e6,
        "slots": 32,
        "pulses": 32,
        "pri": 250e-6,
        "pulse_width": 8e-6,
    },
    "radio": {
        "sample_rate": 2e6,
        "hopping": "retune",
        "settle": 150e-6,
        "phase_reference": "channel",
    },
    "search": {"range": [1500, 3000], "velocity": [-20, 20], "false_alarm": 1e-8},
}


def virtual(*arguments):
    """Deep buffers keep a busy host from causing faults of its own."""
    given = ",".join(filter(None, map(str, arguments)))
    return f"driver=virtual,{'' if 'buffer=' in given else 'buffer=3,'}{given}".rstrip(",")


def configured(base, *arguments, **overrides):
    """Overrides are written as section__key."""
    radio = {"soapy.args": virtual(*arguments), "soapy.lead": 0.25}
    return config_from_dict(base, radio | {k.replace("__", "."): v for k, v in overrides.items()})


def saved(config, folder):
    path = folder / "radio.toml"
    path.write_text(config_to_toml(config))
    return str(path)


@dataclass
class Journal:
    path: Path

    def __str__(self):
        return f"journal={self.path}"

    @property
    def lines(self):
        return self.path.read_text().splitlines() if self.path.exists() else []

    def wait_for(self, line):
        deadline = time.monotonic() + DEADLINE
        while line not in self.lines:
            assert time.monotonic() < deadline, f"no {line!r} in {self.lines}"
            time.sleep(0.02)

    def assert_transmitter_off(self, least_gain=0):
        lines = self.lines
        assert [x for x in lines if x.startswith("tx0 gain")][-1] == f"tx0 gain {least_gain}"
        assert [x for x in lines if x.startswith(("tx start", "tx stop"))][-1] == "tx stop"


def gather(items, enough):
    """Take items until there are enough, which must be before the deadline."""
    taken, deadline = [], None
    with closing(items):
        for item in items:
            taken.append(item)
            if enough(taken):
                return taken
            deadline = deadline or time.monotonic() + DEADLINE  # the first may wait for a compiler
            assert time.monotonic() < deadline, taken[-20:]
    raise AssertionError(f"the stream ended after {taken[-20:]}")


def capture(config, enough):
    source = open_soapy(config)
    return gather(source.chunks(threading.Event()), enough)


def good(reports):
    return [report for report in reports if report.status == "ok"]


def run(source, enough):
    """Reports from the live pipeline."""
    return gather(process(source), enough)


def sigmas(detection, range_, velocity):
    """The errors in range and velocity, in units of the reported bound."""
    bound = detection.crlb_std
    return (
        (detection.range_m - range_) / bound.range_m,
        (detection.velocity_mps - velocity) / bound.velocity_mps,
    )


def since_lock(reports):
    """Without a timed start, the target sets off within a CPI or two of the first lock."""
    zero = good(reports)[0].time_s
    return [replace(report, time_s=report.time_s - zero) for report in reports]


def assert_all_right(reports, range_=RANGE, velocity=VELOCITY, slack=0.0):
    """One report per CPI, and each that is ok holds the target and no ghost.

    ``slack`` is metres, for a run whose time since the first transmission is not known exactly.
    """
    assert [r.cpi for r in reports] == list(range(reports[0].cpi, reports[-1].cpi + 1))
    assert good(reports)
    for report in good(reports):
        # The direct path, where it is reported, is at range 0.
        found = [d for d in report.detections if abs(d.range_m) > range_ / 10]
        assert len(found) == 1, report
        bound = found[0].crlb_std
        expected = range_ + velocity * report.time_s
        assert abs(found[0].range_m - expected) < 6 * bound.range_m + slack, report
        assert abs(found[0].velocity_mps - velocity) < 6 * bound.velocity_mps, report
