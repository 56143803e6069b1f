// The transmit stream: bursts, back-pressure, underflows and late starts.
#pragma once

#include "board.hpp"

class Transmitter {
public:
    explicit Transmitter(Board &board) : board(board) {}

    int activate(int flags);
    void deactivate();
    int write(Lock &lock, const Sample *samples, size_t count, int flags, long long timeNs,
              double timeout);
    int status();

    bool active = false;
    size_t channel = 0;  // whose gain holds

private:
    // Returns an error code, or 0.
    int beginBurst(int flags, long long timeNs);
    void noticeUnderflow();
    void report(double time, int code);
    void send(const Sample *samples, size_t count);
    void sendOnTime(const Sample *samples, size_t count, long long tick);
    void radiate(const Sample *samples, size_t count);

    Board &board;
    StatusQueue events;
    std::vector<Sample> unsent;  // HackRF and bladeRF hold samples back until a buffer is full
    double late = 0;             // the fraction of a sample at which this burst began
    long long queueStart = 0;  // tick of the first sample queued since the buffer was last empty
    long long next = 0, timedBursts = 0;
    uint64_t calls = 0;
    size_t accepted = 0;  // samples of this burst
    bool inBurst = false, discarding = false, starved = false, stalled = false;
};
