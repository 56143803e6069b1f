#include "transmitter.hpp"

#include <SoapySDR/Constants.h>

namespace {
constexpr double BUS_LATENCY = 0.5e-3;
}

int Transmitter::activate(int flags) {
    if (flags != 0 && (board.model.is("bladerf") || board.model.is("plutosdr")))
        return SOAPY_SDR_NOT_SUPPORTED;
    active = true;
    inBurst = stalled = false;
    events.clear();
    unsent.clear();
    board.air->txRate = board.rate * board.crystal();
    board.note("tx start");
    return 0;
}

void Transmitter::deactivate() {
    if (active) board.note(inBurst ? "tx stop in mid-burst" : "tx stop");
    active = inBurst = false;
}

void Transmitter::report(double time, int code) {
    board.note(code == SOAPY_SDR_UNDERFLOW ? "tx underflow" : "tx late");
    if (board.model.txStatus) events.post(time + board.options.statusDelay, code);
}

void Transmitter::noticeUnderflow() {
    if (!inBurst || discarding || starved || next >= board.tick()) return;
    starved = true;
    if (board.model.is("hackrf") && accepted < board.model.mtu) return;  // it has yet to start
    report(board.timeOf(next), SOAPY_SDR_UNDERFLOW);
}

int Transmitter::beginBurst(int flags, long long timeNs) {
    const bool timed = (flags & SOAPY_SDR_HAS_TIME) && board.timestamps;
    if (timed && timeNs <= 0 && board.model.is("lime")) return SOAPY_SDR_TIME_ERROR;
    const long long earliest = std::max(next, board.tick());
    const long long start =
        timed ? board.tickOf(timeNs) : earliest + std::llround(BUS_LATENCY * board.rate);
    if (board.air->origin == NEVER) board.air->origin = board.timeOf(start);
    discarding = timed && (++timedBursts == board.options.lateBurst || start < earliest);
    if (discarding && board.model.is("bladerf")) {
        board.note("tx late");
        return SOAPY_SDR_TIME_ERROR;
    }
    if (discarding) report(board.air->now(), SOAPY_SDR_TIME_ERROR);
    else {
        if (next <= board.tick()) queueStart = start;
        next = start;
    }
    inBurst = true;
    starved = false;
    accepted = 0;
    return 0;
}

int Transmitter::write(Lock &lock, const Sample *samples, size_t wanted, int flags,
                       long long timeNs, double timeout) {
    Options &options = board.options;
    const Model &model = board.model;
    calls++;
    stalled |= board.strikes(options.txStall, board.timeOf(next));
    if (!active || stalled) {
        Air::sleep(lock, timeout);
        return SOAPY_SDR_TIMEOUT;
    }
    if (options.timeouts && calls % 5 == 0) return SOAPY_SDR_TIMEOUT;
    if (board.strikes(options.writeError, board.timeOf(next)))
        return model.is("plutosdr") ? 3 : SOAPY_SDR_STREAM_ERROR;
    size_t count = model.capsTransfers ? std::min(wanted, model.mtu) : wanted;
    if (model.is("plutosdr"))  // no further than the end of the buffer that it is filling
        count = std::min<size_t>(count, model.mtu - (inBurst ? accepted % model.mtu : 0));
    if (options.partial && count > 0) count = 1 + scramble(options.seed, calls) % count;

    const double queued = (next - std::max(queueStart, board.tick())) / board.rate;
    if (queued > options.buffer) {
        const double wait = board.timeOf(next) - options.buffer - board.air->now();
        const bool expires = wait > timeout && !model.is("plutosdr");
        Air::sleep(lock, expires ? timeout : wait);
        if (expires) return SOAPY_SDR_TIMEOUT;
    }
    if (!inBurst)
        if (const int error = beginBurst(flags, timeNs)) return error;
    if (model.is("hackrf")) {
        unsent.insert(unsent.end(), samples, samples + count);
        if (unsent.size() >= model.mtu) {
            send(unsent.data(), model.mtu);
            unsent.erase(unsent.begin(), unsent.begin() + model.mtu);
        }
    } else if (!discarding) {
        send(samples, count);
    }
    accepted += count;
    if ((flags & SOAPY_SDR_END_BURST) && count == wanted) {
        inBurst = false;
        if (model.is("plutosdr")) next += (model.mtu - accepted % model.mtu) % model.mtu;
        if (!model.is("lime") && !discarding && model.txStatus) events.post(board.timeOf(next), 0);
    }
    return int(count);
}

// After an underflow the rest of the burst goes out late, as on a USRP.
void Transmitter::send(const Sample *samples, size_t count) {
    noticeUnderflow();
    if (starved) next = std::max(next, board.tick() + std::llround(BUS_LATENCY * board.rate));
    starved = false;
    if (board.strikes(board.options.underflow, board.timeOf(next))) {
        report(board.timeOf(next), SOAPY_SDR_UNDERFLOW);
        next += board.options.lost;
    }
    std::vector<Sample> converted(samples, samples + count);
    float *values = reinterpret_cast<float *>(converted.data());
    const bool wraps = board.model.is("bladerf");
    for (size_t i = 0; i < 2 * count; i++)
        if (std::abs(values[i]) >= 1) values[i] = std::copysign(1.f, wraps ? -1 : values[i]);
    board.air->emit(next, converted.data(), count);
    next += count;
}

int Transmitter::status() {
    if (!board.model.txStatus) return SOAPY_SDR_NOT_SUPPORTED;
    noticeUnderflow();
    return events.take(board.air->now());
}
