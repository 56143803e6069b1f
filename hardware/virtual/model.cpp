#include "model.hpp"

#include <stdexcept>

Model modelNamed(const std::string &name) {
    Model m;
    m.name = name;
    if (m.isUsrp()) {
        const bool small = m.is("b200");
        m.driverKey = name;  // SoapyUHD answers with the device's type, not with "uhd"
        m.hardwareKey = small ? "B210" : "X310";
        m.tx = {2, {0, small ? 89.75 : 31.5}, {"PGA"}, {"TX/RX"}};
        m.rx = {2, {0, small ? 76 : 31.5}, {"PGA"}, {"TX/RX", "RX2"}};
        m.frequencies = {small ? 70e6 : 10e6, 6e9};
        m.clockSources = {"internal", "external", "gpsdo"};
        m.command = small ? Command::Ignored : Command::Schedules;
        m.mtu = 2040;
    } else if (m.is("bladerf")) {
        m.driverKey = "bladeRF";
        m.hardwareKey = "bladerf2";
        m.tx = {2, {-23.75, 66}, {"dsa"}, {"TX"}};
        m.rx = {2, {-15, 60}, {"full"}, {"RX"}};
        m.frequencies = {70e6, 6e9};
        m.rates = {520834, 61.44e6};
        m.quickTune = m.capsTransfers = true;
        m.buffers = 32;
    } else if (m.is("lime")) {
        m.driverKey = "FX3";
        m.hardwareKey = "LimeSDR-USB";
        m.tx = {2, {-12, 64}, {"PAD", "IAMP"}, {"NONE", "BAND1", "BAND2"}};
        m.rx = {2, {-12, 61}, {"TIA", "LNA", "PGA"}, {"NONE", "LNAH", "LNAL", "LNAW"}};
        m.frequencies = {100e3, 3.8e9};
        m.rates = {100e3, 61.44e6};
        m.clockSources = {};
        m.overflow = Report::Status;
        m.command = Command::Throws;
        m.mtu = 1020;
        m.rateError = -3.8e-9;
        m.frequencyStep = 30.72e6 / (1 << 21);
    } else if (m.is("plutosdr")) {
        m.driverKey = "PlutoSDR";
        m.hardwareKey = "ADALM-PLUTO";
        m.tx = {1, {0, 89}, {"PGA"}, {"A"}};
        m.rx = {1, {0, 73}, {"PGA"}, {"A_BALANCED"}};
        m.frequencies = {325e6, 3.8e9};
        m.rates = {65105, 61.44e6};
        m.clockSources = {};
        m.clock = m.txStatus = false;
        m.overflow = Report::Never;
        m.buffers = 4;
    } else if (m.is("hackrf")) {
        m.driverKey = "HackRF";
        m.hardwareKey = "HackRF One";
        m.tx = {1, {0, 61}, {"VGA", "AMP"}, {"TX/RX"}};
        m.rx = {1, {0, 116}, {"LNA", "AMP", "VGA"}, {"TX/RX"}};
        m.frequencies = {1e6, 6e9};
        m.rates = {1e6, 20e6};
        m.clockSources = {};
        m.clock = m.fullDuplex = false;
        m.mtu = 131072;
        m.capsTransfers = m.eightBits = true;
    } else if (m.is("rtlsdr")) {
        m.driverKey = "RTLSDR";
        m.hardwareKey = "R820T";
        m.tx.channels = 0;
        m.rx = {1, {0, 49.6}, {"TUNER"}, {"RX"}, 20};
        m.frequencies = {24e6, 1.764e9};
        m.rates = {225001, 3.2e6};
        m.clockSources = {};
        m.clock = false;
        m.command = Command::SetsClock;
        m.mtu = 131072;
        m.capsTransfers = m.eightBits = true;
    } else if (!m.is("generic")) {
        throw std::runtime_error(
            "like=" + name + " should be b200, x300, bladerf, lime, plutosdr, hackrf or rtlsdr");
    }
    m.tx.nominalGain = m.tx.gain.minimum();
    return m;
}
