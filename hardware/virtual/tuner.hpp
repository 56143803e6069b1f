// Retuning: at once, at a command time, or from a stored profile. Channels share their LO.
#pragma once

#include <map>

#include "board.hpp"

class Tuner {
public:
    explicit Tuner(Board &board) : board(board) {}

    void setCommandTime(long long timeNs);
    void tune(Lock &lock, int direction, double frequency, const SoapySDR::Kwargs &args);
    double frequency(int direction) const { return taken[direction]; }
    // A USRP carries out its commands in order, so another would have to wait.
    bool hasTimedCommands() const;

private:
    // A bladeRF 2's stored synthesiser setting. The chip has 8 slots to recall them from.
    struct Profile {
        size_t slot;
        double frequency;
    };
    void preload(Oscillator &lo, std::deque<Profile> &queue, Profile added);

    Board &board;
    long long commandNs = 0;
    size_t stuck = 0;  // timed commands that the up-converter has not carried out
    double taken[2] = {0, 0};
    uint64_t retunes[2] = {0, 0};
    std::map<double, size_t> slots[2];  // of each stored frequency
    std::deque<Profile> queued[2];
    size_t profilesUsed[2] = {0, 0};
};
