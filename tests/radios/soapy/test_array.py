"""Several receive channels: what each driver must be asked, and the virtual radio as an array."""

import numpy as np
import pytest

from rsfsdr.errors import InputError
from rsfsdr.radios.soapy import open_soapy
from tests.radios.soapy.bench import DIGITAL, LIGHT, RETUNE, capture, configured, virtual
from tests.radios.soapy.test_virtual_radio import decibels, whole_cpi

pytestmark = pytest.mark.usefixtures("virtual_radio")

PAIR, META = {"array__positions": [0, 0.16]}, {"soapy__stream_args": "meta=meta"}
CLEAN = "noise=-200,coherent=1"
BRIEF = {"soapy__lead": 0.1}


def way(transmitter, element, range_, azimuth):
    """Seconds from one antenna to the other by way of a target. Ahead is +j, and right is +1."""
    target = 1j * range_ * np.exp(-1j * np.radians(azimuth))
    return (abs(target - transmitter) + abs(target - element)) / LIGHT


@pytest.mark.parametrize(
    ("like", "places", "keys"),
    [
        ("generic", [0.3, -0.1, 0, 0.7, 0.9, 1.5, 2, 2.2], {}),
        ("b200", [0, 0.16], {}),
        ("x300", [0, 0.16], {}),
        ("lime", [0, 0.16], {}),
        ("bladerf", [0, 0.16], META),
    ],
)
def test_each_element_gets_the_echo_and_the_leakage_by_its_own_way(like, places, keys):
    scene = f"elements={'/'.join(map(str, places))},transmitter=-1,targets=9:0:-20:35,leakage=-26"
    config = configured(DIGITAL, f"like={like}", scene, CLEAN, array__positions=places, **keys)
    assert open_soapy(config).config.radio.sync == "start"
    cpi, samples = whole_cpi(config)
    echo, least = config.train(cpi).echo, 10 ** (0.75 / 20) if like == "bladerf" else 1
    paths = [0.1 * echo(way(-1, x, 9, 35), 1) + 0.0501 * echo((x + 1) / LIGHT, 1) for x in places]
    assert samples.shape == (len(places), config.cpi_samples)
    assert decibels(samples - 0.7 * least * np.array(paths), samples) < -55


def test_channels_differ_in_gain_phase_and_delay():
    flaws = "channel_db=0/-3,channel_deg=10/70,channel_delay=0/0.4"
    config = configured(DIGITAL, "elements=0/1,targets=900:0:-20", CLEAN, flaws, **PAIR)
    cpi, samples = whole_cpi(config)
    echo, delays = config.train(cpi).echo, [way(0, x, 900, 0) for x in (0, 1)]
    # A receiver's own delay comes after its mixer, so it does not turn the LO's phase.
    late = echo(delays[1] + 0.4e-6, 1) * np.exp(2j * np.pi * config.center * 0.4e-6)
    gains = 0.07 * np.c_[[1, 10 ** (-3 / 20)]] * np.exp(1j * np.radians([[10], [70]]))
    assert decibels(samples - gains * [echo(delays[0], 1), late], samples) < -55


def phases_of_starts(binding, arguments, stream_args, count=8):
    """Of a steady carrier in channel 1 against channel 0."""
    device = binding.Device(virtual("elements=0/0,targets=,leakage=-6", CLEAN, arguments))
    sending = device.setupStream(0, "CF32")
    receiving = device.setupStream(1, "CF32", [0, 1], stream_args)
    device.activateStream(sending)
    device.writeStream(sending, [np.full(2_000_000, 0.5, np.complex64)], 2_000_000)
    rows, ratios = np.empty((2, 2000), np.complex64), []
    for _ in range(count):
        device.activateStream(receiving)
        assert device.readStream(receiving, list(rows), 2000, 0, 2_000_000).ret == 2000
        ratios.append(rows[1, -1] / rows[0, -1])
    return np.degrees(np.angle(ratios))


def test_the_phase_between_the_channels_can_change_at_each_start(binding):
    assert np.diff(np.sort(phases_of_starts(binding, "start_phase=1", {}))).min() > 0.1
    assert set(np.abs(phases_of_starts(binding, "like=lime", {})).round()) == {0, 180}
    assert not phases_of_starts(binding, "like=lime", {"alignPhase": "true"}).round().any()


@pytest.mark.parametrize("paced", [False, True])
def test_retune_hopping_gives_the_elements_and_then_the_reference(paced):
    like = "" if paced else "like=x300,queue=9999"
    scene = "elements=0/0.4,targets=2000:0:-20:-50,noise=-200"
    keys = {"radio__phase_reference": "channel" if paced else "direct", "waveform__pulses": 8}
    config = configured(RETUNE, like, scene, array__positions=[0, 0.4], **keys)
    cpi, samples = whole_cpi(config, least=0)
    # The echo comes 26.7 samples after its pulse, which peaks at sample 8.
    pris, carriers = samples.reshape(config.channels, 8, -1), config.train(cpi).los
    lag = way(0, 0.4, 2000, -50) - way(0, 0, 2000, -50)
    expected = np.exp(-2j * np.pi * carriers * lag)
    assert pris[1, :, 35] / pris[0, :, 35] == pytest.approx(expected, abs=0.01)
    assert len(pris) == 2 + paced
    assert np.abs(pris[2:, :, 8]) == pytest.approx(0.7 * 10 ** (-6 / 20), abs=0.01)


def test_a_lime_s_channels_are_tuned_without_a_digital_shift(binding, journal, caplog):
    keys = {"radio__phase_reference": "direct"} | PAIR | BRIEF
    capture(configured(RETUNE, "like=lime", journal, **keys), lambda chunks: True)
    assert "spoil the azimuth" in caplog.text
    assert not any("digital shift" in line for line in journal.lines)
    device = binding.Device(virtual("like=lime,seed=5", journal))
    for channel, frequency in [(0, 1e9), (1, 1e9), (0, 1.002e9)]:
        device.setFrequency(1, channel, frequency)
    assert "rx0 digital shift 1e+06" in journal.lines


def test_a_bladerf_has_no_timestamps_for_two_channels_unless_asked():
    config = configured(DIGITAL, "like=bladerf,elements=0/0.16", **PAIR, **BRIEF)
    assert open_soapy(config).config.radio.sync == "direct"
    assert capture(config, lambda chunks: True)[0].samples.shape[0] == 2


def test_a_b210_that_only_receives_leaves_the_other_transmitter_one_channel():
    sender = {"soapy__tx_args": virtual("like=plutosdr,air=pair")}
    config = configured(DIGITAL, "like=b200,air=pair,elements=0/0.16", **sender, **PAIR, **BRIEF)
    assert capture(config, lambda chunks: True)[0].samples.shape[0] == 2


@pytest.mark.parametrize(
    ("base", "like", "keys", "words"),
    [
        (RETUNE, "b200", {}, r'no receive channel 2 for the reference.*0 to 2.*"direct"'),
        (DIGITAL, "plutosdr", {}, r"no receive channel 1 for array.positions.*leave out \[array"),
        (DIGITAL, "lime", {"array__positions": [0, 1, 2]}, "list at most 2 places"),
        (DIGITAL, "bladerf", {"soapy__rx_channel": 1}, "rx_channel to 0"),
        (DIGITAL, "bladerf,old_fpga=1", META, r"FPGA 0\.14\.0.*load 0\.15\.2"),
        (DIGITAL, "b200", {"radio__sample_rate": 40e6}, r"30\.72 MS/s at most"),
    ],
)
def test_what_a_radio_cannot_receive_is_refused_before_it_transmits(
    base, like, keys, words, journal
):
    with pytest.raises(InputError, match=words):
        open_soapy(configured(base, f"like={like}", journal, **PAIR | keys))
    assert "tx start" not in journal.lines


@pytest.mark.parametrize(
    ("like", "rate", "streams", "words"),
    [
        ("b200", 1e6, [(1, [0, 1]), (0, [0])], "two channels one way"),
        ("b200", 40e6, [(1, [0, 1])], "30.72"),
        ("bladerf", 1e6, [(1, [1, 0])], "in that order"),
        ("bladerf", 1e6, [(1, [0, 1]), (0, [0])], "agree on metadata"),
        ("plutosdr", 1e6, [(1, [0, 1])], "too many channels"),
    ],
)
def test_the_virtual_radio_refuses_what_the_drivers_do(binding, like, rate, streams, words):
    device = binding.Device(virtual(f"like={like},seed={len(words)}"))
    device.setSampleRate(1, 0, rate)
    for direction, channels in streams[:-1]:
        device.setupStream(direction, "CF32", channels)
    with pytest.raises(RuntimeError, match=words):
        device.setupStream(streams[-1][0], "CF32", streams[-1][1])


def test_a_b210_s_two_channels_reset_its_clock_and_need_a_start_time(binding):
    device = binding.Device(virtual("like=b200,seed=77"))
    before = device.getHardwareTime()
    stream = device.setupStream(1, "CF32", [0, 1])
    assert device.getHardwareTime() < before
    with pytest.raises(RuntimeError, match="timed start"):
        device.activateStream(stream)
