#include "tuner.hpp"

#include <SoapySDR/Constants.h>

void Tuner::setCommandTime(long long timeNs) {
    if (board.model.command != Command::Schedules) board.note("stray command time");
    switch (board.model.command) {
    case Command::Schedules: commandNs = timeNs; break;
    case Command::SetsClock: board.setClock(timeNs); break;
    case Command::Throws: throw std::runtime_error("setHardwareTime(CMD) is not supported");
    case Command::Ignored: break;
    }
}

void Tuner::tune(Lock &lock, int direction, double frequency, const SoapySDR::Kwargs &args) {
    Options &options = board.options;
    Air &air = *board.air;
    Oscillator &lo = direction == SOAPY_SDR_TX ? air.txLo : board.rxLo;
    const auto asks = [&](const char *key) {
        return board.model.quickTune && args.count(key) && args.at(key) == "1";
    };
    if (board.strikes(options.slowTune, air.now())) {
        board.note("slow tune");
        Air::sleep(lock, options.slowTuneTime);
    }
    if (asks("saveQuickTune")) {
        if (++profilesUsed[direction] > 256) throw std::runtime_error("no quick tune profile left");
        slots[direction][frequency] = (profilesUsed[direction] - 1) % 8;
    }

    double due = 0;
    const bool quick = asks("reuseQuickTune");
    if (quick) {
        if (!slots[direction].count(frequency)) throw std::runtime_error("unknown quick tune");
        if (lo.pending(air.now()) >= options.queue) throw std::runtime_error("retune queue full");
        if (args.count("timestamp"))
            due = board.timeOf(board.zeroTick + std::stoll(args.at("timestamp")));
    } else if (commandNs != 0) {
        // An X3x0's up-converter learns the time from the samples, and queues 32 commands.
        if (direction == SOAPY_SDR_TX) stuck = board.writesHaveTime ? 0 : stuck + 1;
        if (stuck > 32) throw std::runtime_error("timed out waiting for space in command buffer");
        while (lo.pending(air.now()) >= options.queue) Air::sleep(lock, 200e-6);
        due = board.timeOf(board.tickOf(commandNs));
    } else {
        Air::sleep(lock, options.tuneTime);
    }

    const auto &range = board.model.frequencies;
    double value = std::clamp(frequency, range.minimum(), range.maximum());
    if (options.frequencyStep > 0)
        value = std::round(value / options.frequencyStep) * options.frequencyStep;
    if (direction == SOAPY_SDR_TX) value += options.txOffset;
    if (!quick) taken[direction] = value;  // a quick tune bypasses the host's record
    const double turns = uniform(2 * options.seed + direction + 1000, retunes[direction]++);
    lo.retune(std::max(due, air.now()), value * board.crystal(),
              options.coherent ? 0 : TWO_PI * turns, options.settle);
    if (quick)
        preload(lo, queued[direction], {slots[direction][frequency], value * board.crystal()});
}

// With each request the firmware loads the waiting profiles, even over the one that is armed.
void Tuner::preload(Oscillator &lo, std::deque<Profile> &queue, Profile added) {
    const double now = board.air->now();
    queue.push_back(added);
    while (queue.size() > lo.pending(now)) queue.pop_front();
    for (size_t i = 1; i < queue.size(); i++) {
        if (queue[i].slot != queue[0].slot) continue;
        if (queue[i].frequency != queue[0].frequency) board.note("quick tune overwritten");
        return lo.misdirect(now, queue[i].frequency);
    }
}

bool Tuner::hasTimedCommands() const {
    if (board.model.command != Command::Schedules) return false;
    return commandNs != 0 || board.rxLo.pending(board.air->now()) > 0;
}
