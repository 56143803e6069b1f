"""Every config in hardware/, against the virtual radio that imitates its driver."""

import itertools
import math

import pytest

from rsfsdr.config import load_config
from rsfsdr.radios.soapy import open_soapy
from tests.radios.soapy.bench import HARDWARE, good, run, since_lock, virtual

FLAWS = "phase_noise=0.5,image=-35,dc=-50"
#: A wall, and the range and velocity of two targets.
WALL, CARS, WALKERS = "90:0:-35", [(20, 14), (200, -9)], [(40, 3), (200, -2)]
#: The imitations that receive and transmit, and the targets.
RADIOS = {
    "usrp-b2xx": ("like=b200", None, CARS),
    "limesdr": ("like=lime", None, CARS),
    "bladerf2": ("like=bladerf", None, CARS),
    "pluto": ("like=plutosdr", None, CARS),
    "hackrf-rtlsdr": ("like=rtlsdr,air=h,ppm=-9", "like=hackrf,air=h,ppm=8", CARS),
    "usrp-b210-array": ("like=b200,elements=0/0.0258,transmitter=-0.3", None, CARS),
    "limesdr-array": ("like=lime,elements=0/0.0612,transmitter=-0.3", None, CARS),
    "bladerf2-array": ("like=bladerf,elements=0/0.0258,transmitter=-0.3", None, CARS),
    "bladerf2-retune": ("like=bladerf", None, WALKERS),
    "usrp-b210-retune": ("like=b200,lag=46.3", None, [(20, 0), (200, 0)]),
}


def test_every_config_is_tested_and_in_the_guide():
    assert {path.stem for path in HARDWARE.glob("*.toml")} == set(RADIOS)
    guide = (HARDWARE / "README.md").read_text()
    assert all(f"`{name}.toml`" in guide for name in RADIOS)


@pytest.mark.parametrize("name", RADIOS)
def test_a_config_starts_at_the_least_gain_and_locks_where_it_has_no_timestamps(name):
    config = load_config(HARDWARE / f"{name}.toml")
    assert config.soapy.tx_gain is None
    assert (config.radio.sync == "direct") == (name in ("pluto", "hackrf-rtlsdr"))


@pytest.mark.parametrize("name", RADIOS)
def test_a_config_finds_near_targets_under_the_leakage(virtual_radio, name, caplog):
    receiver, transmitter, targets = RADIOS[name]
    paths = "/".join([WALL, *(f"{range_}:{velocity}:-38" for range_, velocity in targets)])
    radios = {
        "soapy.args": virtual(receiver, FLAWS, f"leakage=-10,targets={paths}"),
        "soapy.tx_args": transmitter and virtual(transmitter),
        "soapy.lead": 0.25,
        "search.false_alarm": 1e-8,
    }
    config = load_config(HARDWARE / f"{name}.toml", radios)
    source = open_soapy(config)
    assert source.config == config
    assert not caplog.text
    reports, slack = run(source, lambda reports: len(good(reports)) >= 2), 0.0
    if config.radio.sync == "direct":
        reports, slack = since_lock(reports), 2 * config.cpi_seconds
    for report, (range_, velocity) in itertools.product(good(reports), targets):
        expected, leeway = range_ + velocity * report.time_s, slack * abs(velocity)
        assert any(
            abs(one.velocity_mps - velocity) < 6 * one.crlb_std.velocity_mps
            and abs(one.range_m - expected)
            < 6 * math.hypot(one.crlb_std.range_m, report.origin_std_m or 0) + leeway
            and one.crlb_std.range_m < 2
            for one in report.detections
        ), report
