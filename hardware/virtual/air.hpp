// What has been transmitted, and what a receiver hears of it.
#pragma once

#include <chrono>
#include <memory>
#include <mutex>

#include "options.hpp"
#include "oscillator.hpp"
#include "random.hpp"

using Lock = std::unique_lock<std::mutex>;

// Evenly spaced sampling instants, in seconds on the air's clock.
struct Sampling {
    double first, period;
    size_t count;
};

class Air {
public:
    // Devices that give the same name share one air, with one transmitter. "" is private.
    static std::shared_ptr<Air> named(const std::string &name);

    double now() const;
    // Whether `time` is at least `seconds` after the first transmission.
    bool past(double seconds, double time) const { return time - origin >= seconds; }
    // Lets other threads in meanwhile.
    static void sleep(Lock &lock, double seconds);

    // Sample `tick` leaves the antenna at (tick + late) / txRate, with `late` under a sample.
    void emit(long long tick, double late, const Sample *samples, size_t count);
    // A target's path at `time`, between antennas at these places on the x axis and not at 0.
    Path between(Path path, double from, double to, double time) const;
    // Adds the echo along one path, mixed down by `lo`.
    void addEcho(const Path &path, Sample weight, const Oscillator &lo, const Sampling &when,
                 Sample *out) const;

    // The interpolator looks this many samples to each side.
    static constexpr int REACH = 24;

    std::mutex mutex;  // guards the air and every device in it
    Oscillator txLo;
    double txRate = 1;
    double origin = NEVER;  // when the first transmission was due; targets move from then on
    double memory = 2;      // seconds for which a slow reader can still hear a sample

private:
    // Pulse trains are mostly silence, so only the runs between the zeros are kept.
    struct Run {
        long long tick;
        double late;
        std::vector<Sample> samples;
        long long end() const { return tick + (long long)samples.size(); }
        Sample at(double position) const;
    };

    std::deque<Run> runs;
    const std::chrono::steady_clock::time_point born = std::chrono::steady_clock::now();
};
