// Retuning: at once, at a command time, or from a stored profile. Channels share their LO.
#pragma once

#include <set>

#include "board.hpp"

class Tuner {
public:
    explicit Tuner(Board &board) : board(board) {}

    void setCommandTime(long long timeNs);
    void tune(Lock &lock, int direction, double frequency, const SoapySDR::Kwargs &args);
    double frequency(int direction) const { return taken[direction]; }

private:
    Board &board;
    long long commandNs = 0;
    double taken[2] = {0, 0};
    uint64_t retunes[2] = {0, 0};
    std::set<double> profiles[2];
    size_t profilesUsed[2] = {0, 0};
};
