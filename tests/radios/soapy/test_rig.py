"""Settings, what is read back, and what is refused."""

import pytest

from rsfsdr.config import load_config
from rsfsdr.errors import InputError
from rsfsdr.radios.soapy import open_soapy
from tests.radios.soapy.bench import (
    DIGITAL,
    RETUNE,
    TARGET,
    assert_all_right,
    capture,
    configured,
    good,
    run,
    virtual,
)


@pytest.mark.parametrize("key", ["soapy.args", "soapy.tx_args"])
@pytest.mark.parametrize("args", ["", "uhd", "serial=31", "driver=", "driver=remote"])
def test_arguments_that_would_search_for_radios_never_get_past_the_config(key, args):
    with pytest.raises(InputError, match=rf"{key} should .*driver="):
        load_config("sdr", {key: args})


def test_every_setting_reaches_the_radio(virtual_radio, journal):
    config = configured(
        DIGITAL,
        "like=b200",
        journal,
        soapy__rx_channel=1,
        soapy__tx_channel=1,
        soapy__rx_gain="31 dB",
        soapy__tx_gain={"PGA": 12},
        soapy__rx_antenna="RX2",
        soapy__tx_antenna="TX/RX",
        soapy__bandwidth="900 kHz",
        soapy__clock_source="external",
        soapy__stream_args="spp=500",
    )
    capture(config, lambda chunks: chunks[-1].end > 0)
    assert set(journal.lines) >= {
        "clock source external",
        "rx1 agc 0",
        "rx1 gain 31",
        "rx1 antenna RX2",
        "rx1 bandwidth 900000",
        "rx1 stream spp 500",
        "tx1 gain PGA 12",
        "tx1 antenna TX/RX",
        "tx1 bandwidth 900000",
    }


@pytest.mark.parametrize(
    ("base", "arguments", "overrides", "message"),
    [
        (DIGITAL, "like=b200", {"soapy__tx_gain": 95}, r"tx_gain is 95 dB.*0 to 89\.75"),
        (DIGITAL, "like=lime", {"soapy__rx_gain": {"VGA": 1}}, "rx_gain.*has TIA, LNA, PGA"),
        (DIGITAL, "like=b200", {"soapy__rx_antenna": "RX1"}, "rx_antenna.*has TX/RX, RX2"),
        (DIGITAL, "like=plutosdr", {"soapy__clock_source": "gps"}, "clock_source.*leave the key"),
        (DIGITAL, "", {"soapy__rx_channel": 2}, "rx_channel is 2.*0 to 1"),
        (DIGITAL, "like=hackrf", {}, "half duplex.*tx_args"),
        (DIGITAL, "like=rtlsdr", {}, 'cannot transmit.*"receive"'),
        (DIGITAL, "like=lime", {"waveform__carrier": 5.8e9}, r"took 3\.79+\d* GHz when"),
        (DIGITAL, "rate_step=1.5e6", {}, "took 1.5 MS/s for radio.sample_rate"),
        (DIGITAL, "rate_step=1001e3", {"soapy__mode": "receive"}, "took 1.001 MS/s"),
        (DIGITAL, "like=plutosdr", {"waveform__code": "monotone"}, "needs radio.sync.*hop pattern"),
        (DIGITAL, "colour=red", {}, "Cannot open.*no argument colour"),
        (DIGITAL, "", {"soapy__args": "driver=absent"}, "no driver named 'absent'"),
        (DIGITAL, "", {"soapy__args": "driver=null"}, "cannot transmit"),
        (DIGITAL, "", {"soapy__args": None, "soapy__tx_args": virtual()}, "args is missing"),
        (RETUNE, "like=plutosdr", {}, 'no receive channel 1.*"direct"'),
        (RETUNE, "like=plutosdr", {"radio__phase_reference": "coherent"}, "no timestamps"),
        (RETUNE, "frequency_step=3e6", {}, "set waveform.carrier and step"),
        (RETUNE, "", {"soapy__mode": "receive"}, "one radio that both"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(virtual_radio, base, arguments, overrides, message):
    with pytest.raises(InputError, match=message):
        open_soapy(configured(base, arguments, **overrides))


def test_a_rounded_rate_and_two_rounded_los_are_used(virtual_radio):
    # Unheeded, the rate would move the target by 27 m, and the 7 Hz by 1.1 m/s.
    rounding = "rate_step=1003e3,frequency_step=5e4,tx_offset=7"
    source = open_soapy(configured(DIGITAL, "targets=9123.4:21.7:-30", rounding))
    assert (source.config.radio.sample_rate, source.config.center) == (1003e3, 915e6)
    assert source.config.pri_samples == 250
    assert_all_right(run(source, lambda reports: len(good(reports)) >= 8), slack=0.1)


@pytest.mark.parametrize(
    ("arguments", "overrides"),
    [
        ("like=plutosdr", {}),
        ("like=b200", {"soapy__mode": "receive"}),
        ("like=b200", {"soapy__tx_args": virtual("like=b200,seed=2")}),
    ],
)
def test_without_a_timed_start_sync_becomes_direct(virtual_radio, caplog, arguments, overrides):
    source = open_soapy(configured(DIGITAL, TARGET, arguments, **overrides))
    assert source.config.radio.sync == "direct"
    assert 'radio.sync = "direct"' in caplog.text


def test_a_narrow_filter_is_pointed_out(virtual_radio, caplog):
    open_soapy(configured(DIGITAL, soapy__bandwidth=200e3))
    assert "at least 787.5 kHz" in caplog.text
