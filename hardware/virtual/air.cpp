#include "air.hpp"

#include <map>
#include <thread>

namespace {

constexpr int PHASES = 1024, TAPS = 2 * Air::REACH;

double besselI0(double x) {
    double sum = 1, term = 1;
    for (int k = 1; k < 40; k++) sum += term *= x * x / (4 * k * k);
    return sum;
}

// A Kaiser-windowed sinc, flat to 90 dB within ±0.44 of the sample rate. Row p interpolates
// at p / PHASES of a sample after tap REACH − 1.
const std::vector<float> KERNEL = [] {
    std::vector<float> table;
    for (int phase = 0; phase <= PHASES; phase++)
        for (int tap = 0; tap < TAPS; tap++) {
            const double x = double(phase) / PHASES + Air::REACH - 1 - tap, u = x / Air::REACH;
            const double sinc = x == 0 ? 1 : std::sin(TWO_PI / 2 * x) / (TWO_PI / 2 * x);
            table.push_back(sinc * besselI0(9 * std::sqrt(1 - u * u)) / besselI0(9));
        }
    return table;
}();

}  // namespace

std::shared_ptr<Air> Air::named(const std::string &name) {
    static std::mutex mutex;
    static std::map<std::string, std::weak_ptr<Air>> shared;
    const Lock lock(mutex);
    auto air = name.empty() ? nullptr : shared[name].lock();
    if (!air) shared[name] = air = std::make_shared<Air>();
    return air;
}

double Air::now() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - born).count();
}

void Air::sleep(Lock &lock, double seconds) {
    lock.unlock();
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
    lock.lock();
}

void Air::emit(long long tick, double late, const Sample *samples, size_t count) {
    const auto silent = [](Sample sample) { return sample == Sample(); };
    const Sample *end = samples + count;
    for (const Sample *from = samples; (from = std::find_if_not(from, end, silent)) != end;) {
        const Sample *to = std::find_if(from, end, silent);
        runs.push_back({tick + (from - samples), late, {from, to}});
        from = to;
    }
    const double oldest = now() - memory;
    while (!runs.empty() && runs.front().end() < oldest * txRate) runs.pop_front();
    txLo.forgetBefore(oldest);
}

Sample Air::Run::at(double position) const {
    position -= late;
    const double whole = std::floor(position), phase = (position - whole) * PHASES;
    const int row = std::min(int(phase), PHASES - 1);
    const float *below = &KERNEL[row * TAPS], *above = below + TAPS, blend = float(phase - row);
    const long long first = (long long)whole - REACH + 1 - tick;
    const long long last = std::min<long long>(TAPS, (long long)samples.size() - first);
    Sample sum;
    for (long long tap = std::max(0LL, -first); tap < last; tap++)
        sum += samples[first + tap] * (below[tap] + blend * (above[tap] - below[tap]));
    return sum;
}

Path Air::between(Path path, double from, double to, double time) const {
    if (!path.azimuth || (from == 0 && to == 0) || origin == NEVER) return path;
    const double range =
        LIGHT / 2 * (path.stretch * path.delay + (1 - path.stretch) * (time - origin));
    const double x = range * std::sin(*path.azimuth), y = range * std::cos(*path.azimuth);
    path.delay += (std::hypot(x - from, y) + std::hypot(x - to, y) - 2 * range) / LIGHT;
    return path;
}

void Air::addEcho(const Path &path, Sample weight, const Oscillator &lo, const Sampling &when,
                  Sample *out) const {
    if (runs.empty()) return;
    // The delay is formed from small terms: the carrier multiplies its rounding error.
    const auto delayAt = [&](double time) {
        return path.stretch * path.delay + (1 - path.stretch) * (time - origin);
    };
    const double first = (when.first - delayAt(when.first)) * txRate;
    const double step = path.stretch * when.period * txRate;
    auto run = std::partition_point(runs.begin(), runs.end(),
                                    [&](const Run &r) { return r.end() + REACH < first; });
    for (; run != runs.end() && run->tick - REACH < first + step * when.count; ++run) {
        const double from = std::max(0.0, std::ceil((run->tick - REACH - first) / step));
        const double to = std::min<double>(when.count, (run->end() + REACH - first) / step);
        for (size_t i = size_t(from); i < to; i++) {
            const double time = when.first + i * when.period, delay = delayAt(time);
            const auto sent = txLo.at(time - delay), heard = lo.at(time);
            const double offset = sent.frequency - heard.frequency;
            if (std::abs(offset) * when.period > 0.5) continue;  // outside the receiver's band
            const double cycles = offset * time - sent.frequency * delay;
            const double angle = TWO_PI * (cycles - std::floor(cycles)) + sent.phase - heard.phase;
            const Sample gain = weight * std::polar(float(path.amplitude), float(angle));
            out[i] += run->at(first + i * step) * gain;
        }
    }
}
