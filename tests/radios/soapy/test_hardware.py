"""Every config in hardware/, against the virtual radio that imitates its driver."""

import pytest

from rsfsdr.config import load_config
from rsfsdr.radios.soapy import open_soapy
from tests.radios.soapy.bench import HARDWARE, assert_all_right, good, run, since_lock, virtual

RANGE = 2345.6
#: The imitations that receive and transmit, and the target's velocity.
RADIOS = {
    "usrp-b2xx": ("like=b200", None, 21.7),
    "limesdr": ("like=lime", None, 21.7),
    "bladerf2": ("like=bladerf", None, 21.7),
    "pluto": ("like=plutosdr,leakage=-20", None, 21.7),
    "hackrf-rtlsdr": ("like=rtlsdr,leakage=-15,air=h,ppm=-9", "like=hackrf,air=h,ppm=8", 21.7),
    "bladerf2-retune": ("like=bladerf,leakage=-10", None, 2.7),
    "usrp-b210-retune": ("like=b200,lag=46.3", None, 0.0),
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
def test_a_config_finds_the_target(virtual_radio, name, caplog):
    receiver, transmitter, velocity = RADIOS[name]
    radios = {
        "soapy.args": virtual(receiver, f"targets={RANGE}:{velocity}:-45"),
        "soapy.tx_args": transmitter and virtual(transmitter),
        "soapy.lead": 0.25,
        "search.false_alarm": 1e-8,
    }
    config = load_config(HARDWARE / f"{name}.toml", radios)
    source = open_soapy(config)
    assert source.config == config
    assert not caplog.text
    reports = run(source, lambda reports: len(good(reports)) >= 2)
    if config.radio.sync == "direct":
        assert_all_right(since_lock(reports), RANGE, velocity, 2 * config.cpi_seconds * velocity)
    else:
        assert_all_right(reports, RANGE, velocity)
