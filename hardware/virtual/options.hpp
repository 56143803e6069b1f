// The device arguments. README.md describes each.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <limits>

#include "model.hpp"

constexpr double NEVER = std::numeric_limits<double>::infinity();

// An echo is amplitude · s(stretch · (t − delay)), with t counted from the first transmission.
struct Path {
    double delay, stretch, amplitude;
};

struct Options {
    explicit Options(const SoapySDR::Kwargs &args);

    Model model;
    std::string air, journal;

    std::vector<Path> paths[2];  // into the echo channel, and into the reference channel
    double noise;                // standard deviation of a complex sample
    uint64_t seed;

    double lag, ppm, rateStep, frequencyStep, txOffset;
    double buffer, statusDelay;
    bool ownBuffers;  // no `buffer` was given, so a driver's own queue holds
    bool txBufflen;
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
