// A local oscillator's past and scheduled future. Times are seconds on the air's clock.
#pragma once

#include <algorithm>
#include <deque>

class Oscillator {
public:
    struct State {
        double frequency, phase;
        double unsettled;  // falls from 1 at a retune to 0 when the synthesiser has settled
    };

    // Retunes take effect in the order given, as in a radio's command queue.
    void retune(double time, double frequency, double phase, double settle) {
        steps.push_back({std::max(time, steps.back().time), frequency, phase, settle});
    }

    State at(double time) const {
        const Step &step = *std::prev(after(time));
        if (time >= step.time + step.settle) return {step.frequency, step.phase, 0};
        const double left = 1 - (time - step.time) / step.settle;
        return {step.frequency, step.phase + 40 * left * left, left};
    }

    size_t pending(double time) const { return steps.end() - after(time); }

    // The next retune goes to this frequency instead.
    void misdirect(double time, double frequency) {
        steps[steps.size() - pending(time)].frequency = frequency;
    }

    bool settledThroughout(double from, double to) const {
        return after(from) == after(to) && at(from).unsettled == 0;
    }

    void forgetBefore(double time) {
        while (steps.size() > 2 && steps[2].time < time) steps.erase(steps.begin() + 1);
    }

private:
    struct Step {
        double time, frequency, phase, settle;
    };

    std::deque<Step>::const_iterator after(double time) const {
        return std::upper_bound(steps.begin() + 1, steps.end(), time,
                                [](double t, const Step &step) { return t < step.time; });
    }

    std::deque<Step> steps{{-1e30, 0, 0, 0}};
};
