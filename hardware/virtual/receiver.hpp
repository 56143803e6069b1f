// The receive stream. Samples are computed when they are read, but never before their time.
#pragma once

#include "board.hpp"
#include "flaws.hpp"

class Receiver {
public:
    explicit Receiver(Board &board) : board(board) {}

    void open(size_t first, size_t channelCount, bool alignPhase);
    int activate(int flags, long long timeNs);
    void deactivate();
    int read(Lock &lock, void *const *buffers, size_t count, int &flags, long long &timeNs,
             double timeout);
    int status();

    bool active = false;

private:
    // Skips samples. Returns whether the read must say so.
    bool lose(long long count);
    // How the channels differ from this start on.
    void drawChannels();
    void render(void *const *buffers, size_t offset, size_t count);
    void stamp(long long tick, int &flags, long long &timeNs) const;

    Board &board;
    StatusQueue events;
    size_t firstChannel = 0, channels = 1;
    std::vector<Channel> inputs;
    bool aligned = false;
    long long next = 0;
    double fraction = 0;  // of a sample, by which the sampling instants lie after the ticks
    PhaseNoise phaseNoise;
    uint64_t calls = 0, draws = 0;
    bool stalled = false, lateStart = false;
};
