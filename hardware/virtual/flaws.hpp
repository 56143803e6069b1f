// What an analogue receiver does to its samples: ripple, phase noise, an image and a DC offset.
#pragma once

#include "options.hpp"
#include "random.hpp"

// The response 1 + ε·cos(2ω + 1) + jη·sin(2ω + 0.4), with ω in radians per sample, is the sum
// of three copies of the signal.
struct Tap {
    double delay;
    Sample weight;
};

inline std::vector<Tap> rippleTaps(const Options &options) {
    const double epsilon = std::pow(10.0, options.rippleDb / 20) - 1, eta = options.ripple;
    if (epsilon == 0 && eta == 0) return {{0, 1}};
    const auto gain = epsilon / 2 * std::polar(1.0, 1.0), phase = eta / 2 * std::polar(1.0, 0.4);
    return {{0, 1}, {-2, Sample(gain + phase)}, {2, Sample(std::conj(gain - phase))}};
}

// The LO's phase: white noise through one pole, so flat to the corner and 1/f² above it.
class PhaseNoise {
public:
    // The factors for the next samples, which every channel shares. Empty if there is no noise.
    const std::vector<Sample> &next(const Options &options, double rate, size_t count) {
        if (options.phaseNoise == 0) return turns;
        const double memory = std::exp(-TWO_PI * options.phaseNoiseCorner / rate);
        const double drive = options.phaseNoise * std::sqrt(2 * (1 - memory * memory));
        turns.resize(count);
        fillWithNoise(turns.data(), count, drawn, options.seed + 2000, float(drive));
        drawn += count;
        for (Sample &turn : turns)
            turn = std::polar(1.f, float(phase = memory * phase + turn.real()));
        return turns;
    }

private:
    std::vector<Sample> turns;
    double phase = 0;
    uint64_t drawn = 0;
};

inline void addImageAndOffset(const Options &options, Sample *samples, size_t count) {
    if (options.image == 0 && options.dc == 0) return;
    const Sample image = std::polar(float(options.image), 0.7f);
    const Sample offset = std::polar(float(options.dc), 2.f);
    for (size_t i = 0; i < count; i++) samples[i] += image * std::conj(samples[i]) + offset;
}
