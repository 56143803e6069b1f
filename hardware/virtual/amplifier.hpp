// The gain of one channel. The scene's levels hold at the port's nominal gain.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>

#include "model.hpp"

class Amplifier {
public:
    Amplifier(const Model &model, bool transmits)
        : port(transmits ? model.tx : model.rx), transmits(transmits),
          needsEnabling(model.is("bladerf")), decibels(port.nominalGain), kept(decibels) {}

    // Returns the gain as the driver understood it.
    double set(double gain) {
        stages.clear();
        if (needsEnabling) gain = std::round(gain);
        if (enabled || !needsEnabling) decibels = limited(gain);
        // A bladeRF 2 keeps a muted transmitter's gain unchecked, and forgets a receiver's.
        else if (transmits) kept = gain;
        return gain;
    }

    void set(const std::string &stage, double gain) {
        stages[stage] = gain - port.gain.minimum();
        double sum = port.gain.minimum();
        for (const auto &[name, above] : stages) sum += above;
        kept = decibels = limited(sum);
    }

    // When a stream is set up. The chip refuses a kept gain out of range, and stays muted.
    void enable() {
        if (needsEnabling && transmits) {
            if (kept != limited(kept)) return;
            decibels = kept;
        }
        enabled = true;
    }

    void disable() {
        if (enabled) kept = decibels;
        enabled = false;
    }

    double gain() const {
        return needsEnabling && transmits && !enabled ? port.gain.minimum() : decibels;
    }
    float amplitude() const { return float(std::pow(10.0, (gain() - port.nominalGain) / 20)); }

private:
    double limited(double gain) const {
        return std::clamp(gain, port.gain.minimum(), port.gain.maximum());
    }

    const Port &port;
    const bool transmits, needsEnabling;
    double decibels, kept;
    bool enabled = false;
    std::map<std::string, double> stages;
};
