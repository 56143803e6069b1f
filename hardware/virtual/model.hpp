// What sets one real driver apart from another.
#pragma once

#include <SoapySDR/Types.hpp>
#include <string>
#include <vector>

// Where a receive overflow shows, apart from the timestamps.
enum class Report { Read, Status, Never };
// What setHardwareTime(t, "CMD") does.
enum class Command { Ignored, Schedules, Throws, SetsClock };

struct Port {
    size_t channels = 2;
    SoapySDR::Range gain{0, 60};
    std::vector<std::string> stages{"PGA"};
    std::vector<std::string> antennas;
    double nominalGain = 30;  // at which the radio starts
};

struct Model {
    std::string name = "generic";
    std::string driverKey = "virtual", hardwareKey = "virtual";
    Port tx{1, {0, 60}, {"PGA"}, {"TX"}}, rx{2, {0, 60}, {"PGA"}, {"RX"}};
    SoapySDR::Range frequencies{1e3, 100e9}, rates{1e3, 200e6};
    std::vector<std::string> clockSources{"internal", "external"};
    bool fullDuplex = true;
    bool clock = true;  // timestamps on reads, and timed writes
    bool txStatus = true;
    bool quickTune = false;
    Report overflow = Report::Read;
    Command command = Command::Ignored;
    size_t mtu = 4096;
    bool capsTransfers = false;  // at the MTU
    bool eightBits = false;
    size_t buffers = 0;      // of the MTU's length, where the driver queues so many
    double rateError = 0;    // of the synthesiser, relative
    double frequencyStep = 0;

    bool is(const char *other) const { return name == other; }
    bool isUsrp() const { return is("b200") || is("x300"); }
};

Model modelNamed(const std::string &name);
