#include "options.hpp"

#include <cmath>
#include <sstream>
#include <stdexcept>

namespace {

constexpr double DEGREE = 0.017453292519943295;

double toNumber(const std::string &key, const std::string &text) {
    std::istringstream stream(text);
    double value;
    if (!(stream >> value) || !stream.eof() || std::abs(value) > 1e15)
        throw std::runtime_error(key + " should hold numbers, not '" + text + "'");
    return value;
}

std::vector<std::string> split(const std::string &text, char separator) {
    std::vector<std::string> parts;
    std::istringstream stream(text);
    for (std::string part; std::getline(stream, part, separator);) parts.push_back(part);
    return parts;
}

double amplitudeOf(double decibels) { return std::pow(10.0, decibels / 20); }

Path targetPath(const std::string &text) {
    const auto fields = split(text, ':');
    if (fields.size() < 3 || fields.size() > 4 || toNumber("targets", fields[0]) < 0 ||
        std::abs(toNumber("targets", fields[1])) > LIGHT / 3)
        throw std::runtime_error(
            "targets should be RANGE:VELOCITY:DB[:AZIMUTH]/..., as in 1500:30:-55");
    const double range = toNumber("targets", fields[0]), velocity = toNumber("targets", fields[1]);
    return {2 * range / (LIGHT - velocity), (LIGHT - velocity) / (LIGHT + velocity),
            amplitudeOf(toNumber("targets", fields[2])),
            fields.size() == 4 ? toNumber("targets", fields[3]) * DEGREE : 0};
}

}  // namespace

Options::Options(const SoapySDR::Kwargs &args) {
    auto unused = args;
    const auto text = [&](const std::string &key, const std::string &fallback) {
        unused.erase(key);
        return args.count(key) ? args.at(key) : fallback;
    };
    const auto number = [&](const std::string &key, double fallback) {
        unused.erase(key);
        return args.count(key) ? toNumber(key, args.at(key)) : fallback;
    };
    const auto numbers = [&](const std::string &key, const std::string &fallback) {
        std::vector<double> values;
        for (const auto &part : split(text(key, fallback), '/'))
            values.push_back(toNumber(key, part));
        return values;
    };
    unused.erase("driver");
    unused.erase("label");

    model = modelNamed(text("like", "generic"));
    model.quickTune = model.quickTune && number("quick_tune", 1);
    model.txStatus = number("tx_status", model.txStatus);
    const auto report = text("overflow_report", "");
    if (report == "read") model.overflow = Report::Read;
    else if (report == "status") model.overflow = Report::Status;
    else if (report == "never") model.overflow = Report::Never;
    else if (!report.empty())
        throw std::runtime_error("overflow_report should be read, status or never");
    air = text("air", "");
    journal = text("journal", "");

    transmitter = number("transmitter", 0);
    for (const double position : numbers("elements", "0")) {
        Channel element{{}, position};
        for (const auto &target : split(text("targets", "1500:30:-55"), '/'))
            element.paths.push_back(targetPath(target));
        if (args.count("leakage"))
            element.paths.push_back(
                {std::abs(position - transmitter) / LIGHT, 1, amplitudeOf(number("leakage", 0))});
        channels.push_back(element);
    }
    if (channels.empty()) throw std::runtime_error("elements should be X/X/..., as in 0/0.026");
    channels.push_back({{{0, 1, amplitudeOf(number("reference", -6))}}});
    if (model.is("generic")) model.rx.channels = channels.size();
    const auto ofEach = [&](const std::string &key) {
        auto values = numbers(key, "");
        if (values.size() > channels.size()) throw std::runtime_error(key + " lists too many");
        values.resize(channels.size());
        return values;
    };
    const auto gains = ofEach("channel_db"), phases = ofEach("channel_deg");
    const auto delays = ofEach("channel_delay");
    for (size_t i = 0; i < channels.size(); i++) {
        channels[i].gain = std::polar(amplitudeOf(gains[i]), phases[i] * DEGREE);
        channels[i].delay = delays[i];
    }
    startPhase = number("start_phase", 0);
    noise = amplitudeOf(number("noise", model.eightBits ? -40 : -50));
    seed = uint64_t(std::abs(number("seed", 1)));

    lag = number("lag", 0);
    ppm = number("ppm", 0);
    rateStep = number("rate_step", 0);
    frequencyStep = number("frequency_step", model.frequencyStep);
    txOffset = number("tx_offset", 0);
    buffer = number("buffer", 0.25);
    ownBuffers = model.buffers && !args.count("buffer");
    txBufflen = number("tx_bufflen", 1);
    oldFpga = number("old_fpga", 0);
    phaseNoise = number("phase_noise", 0) * DEGREE;
    phaseNoiseCorner = std::abs(number("phase_noise_corner", 100e3));
    image = args.count("image") ? amplitudeOf(number("image", 0)) : 0;
    dc = args.count("dc") ? amplitudeOf(number("dc", 0)) : 0;
    rippleDb = number("ripple_db", 0);
    ripple = number("ripple_deg", 0) * DEGREE;
    statusDelay = number("status_delay", 0.01);
    coherent = number("coherent", 0);
    settle = number("settle", 100e-6);
    tuneTime = number("tune_time", 1e-3);
    queue = size_t(std::max(number("queue", model.quickTune ? 16 : 64), 1.0));

    partial = number("partial", 0);
    timeouts = number("timeouts", 0);
    fragments = number("fragments", 0);
    lost = (long long)std::abs(number("lost", 1237));
    lostFraction = std::fmod(std::abs(number("lost", 0)), 1);
    overflow = number("overflow", NEVER);
    underflow = number("underflow", NEVER);
    stall = number("stall", NEVER);
    txStall = number("tx_stall", NEVER);
    dead = number("dead", NEVER);
    writeError = number("write_error", NEVER);
    slowTune = number("slow_tune", NEVER);
    slowTuneTime = number("slow_tune_time", 0.5);
    lateBurst = std::llround(number("late_burst", 0));

    if (!unused.empty())
        throw std::runtime_error("the virtual radio has no argument " + unused.begin()->first);
}
