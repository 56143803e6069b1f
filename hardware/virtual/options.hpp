// The device arguments. README.md describes each.
#pragma once

#include <SoapySDR/Types.hpp>
#include <complex>
#include <cstdint>
#include <limits>
#include <optional>

#include "model.hpp"

constexpr double NEVER = std::numeric_limits<double>::infinity();
constexpr double LIGHT = 299792458;

// An echo is amplitude · s(stretch · (t − delay)), with t counted from the first transmission.
struct Path {
    double delay, stretch, amplitude;
    std::optional<double> azimuth = {};  // of a target, in radians clockwise from straight ahead
};

// One receive channel: what reaches it, and how it differs from the others.
struct Channel {
    std::vector<Path> paths;
    double position = 0;  // of its antenna on the x axis
    double delay = 0;     // in samples
    std::complex<float> gain = 1;
};

struct Options {
    explicit Options(const SoapySDR::Kwargs &args);

    Model model;
    std::string air, journal;

    std::vector<Channel> channels;  // in a stream's order: the elements, then the reference
    double transmitter;             // its antenna's place on the x axis
    bool startPhase;
    double noise;  // standard deviation of a complex sample
    uint64_t seed;

    double lag, ppm, rateStep, frequencyStep, txOffset;
    double buffer, statusDelay;
    bool ownBuffers;  // no `buffer` was given, so a driver's own queue holds
    bool txBufflen, oldFpga;
    double phaseNoise, phaseNoiseCorner, image, dc, rippleDb, ripple;  // angles in radians
    bool coherent;
    double settle, tuneTime;
    size_t queue;

    bool partial, timeouts, fragments;
    long long lost;
    double lostFraction;  // only an underflow has one
    // Seconds after the first transmission.
    double overflow, underflow, stall, txStall, dead, writeError, slowTune;
    double slowTuneTime;
    long long lateBurst;
};
