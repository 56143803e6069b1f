// Random values as pure functions of a seed and an index, so that timing cannot change them.
#pragma once

#include <cmath>
#include <complex>
#include <cstdint>
#include <vector>

using Sample = std::complex<float>;
constexpr double TWO_PI = 6.283185307179586;

// The SplitMix64 generator's output function.
inline uint64_t scramble(uint64_t seed, uint64_t index) {
    uint64_t x = seed * 0xD1342543DE82EF95 + (index + 1) * 0x9E3779B97F4A7C15;
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB;
    return x ^ (x >> 31);
}

// In (0, 1).
inline double uniform(uint64_t seed, uint64_t index) {
    return (double(scramble(seed, index) >> 12) + 0.5) / double(1ULL << 52);
}

// Complex Gaussian noise. Runs are cut from random places in a table, because drawing every
// sample afresh would not keep up with 20 MS/s.
inline void fillWithNoise(Sample *out, size_t count, uint64_t first, uint64_t seed, float scale) {
    constexpr size_t RUN = 256, TABLE = 1 << 20;
    static const std::vector<Sample> table = [] {
        std::vector<Sample> values(TABLE + RUN);
        for (size_t i = 0; i < values.size(); i++)
            values[i] = std::polar(std::sqrt(-std::log(uniform(1, i))), TWO_PI * uniform(2, i));
        return values;
    }();
    for (size_t done = 0; done < count;) {
        const size_t inRun = (first + done) % RUN, length = std::min(RUN - inRun, count - done);
        const Sample *run = &table[scramble(seed, (first + done) / RUN) % TABLE + inRun];
        for (size_t i = 0; i < length; i++) out[done + i] = run[i] * scale;
        done += length;
    }
}
