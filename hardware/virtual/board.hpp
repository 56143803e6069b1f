// What the receiver, the transmitter and the tuner of one device share: options, air and clock.
#pragma once

#include <SoapySDR/Errors.h>

#include <SoapySDR/Time.hpp>
#include <fstream>

#include "air.hpp"
#include "amplifier.hpp"

struct Board {
    explicit Board(const SoapySDR::Kwargs &args) : options(args), air(Air::named(options.air)) {
        const Lock lock(air->mutex);
        air->memory = std::max(air->memory, options.buffer + 2);
    }

    // The crystal's error acts on the sample clock and on the LOs alike.
    double crystal() const { return 1 + options.ppm * 1e-6; }
    double timeOf(long long tick) const { return tick / (rate * crystal()); }
    long long tick() const { return (long long)(air->now() * rate * crystal()); }

    // The hardware time is a sample counter, which may be reset, plus an offset.
    long long nanosecondsOf(long long tick) const {
        return offsetNs + SoapySDR::ticksToTimeNs(tick - zeroTick, stampRate);
    }
    long long tickOf(long long ns) const {
        return zeroTick + SoapySDR::timeNsToTicks(ns - offsetNs, stampRate);
    }
    // A USRP's master clock has four ticks to the sample, and a stream can start on any of them.
    double fractionOf(long long ns) const {
        if (!model.isUsrp()) return 0;
        return std::round((ns - nanosecondsOf(tickOf(ns))) * 4e-9 * rate) / 4;
    }
    // Seconds that the queue of a stream holds.
    double depth(int direction) const {
        return options.ownBuffers ? buffers[direction] * mtu[direction] / rate : options.buffer;
    }
    void setClock(long long ns) {
        zeroTick = tick();
        offsetNs = ns;
    }

    // True once, when the fault's time has come.
    bool strikes(double &fault, double time) {
        if (!air->past(fault, time)) return false;
        fault = NEVER;
        return true;
    }

    void note(const std::string &line) const {
        if (!options.journal.empty()) std::ofstream(options.journal, std::ios::app) << line << '\n';
    }

    Options options;
    const Model &model = options.model;
    const std::shared_ptr<Air> air;
    Oscillator rxLo;
    double rate = 1e6, stampRate = 1e6;  // the true one, and the one that times are converted with
    size_t mtu[2] = {model.mtu, model.mtu}, buffers[2] = {model.buffers, model.buffers};
    Amplifier amplifiers[2][2] = {{{model, true}, {model, true}}, {{model, false}, {model, false}}};
    float inPhaseGain[2] = {1, 1};
    bool timestamps = model.clock;
    bool writesHaveTime = true;  // the last one had
    long long zeroTick = 0, offsetNs = 5000000123;
};

// Events for readStreamStatus, each of which reaches the host some time after it happened.
class StatusQueue {
public:
    void post(double due, int code) { events.push_back({due, code}); }
    void clear() { events.clear(); }

    int take(double now) {
        if (events.empty() || events.front().first > now) return SOAPY_SDR_TIMEOUT;
        const int code = events.front().second;
        events.pop_front();
        return code;
    }

private:
    std::deque<std::pair<double, int>> events;
};
