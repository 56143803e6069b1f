#include "transmitter.hpp"

#include <SoapySDR/Constants.h>

namespace {
constexpr double BUS_LATENCY = 0.5e-3;
// Lime: the gain that its calibration loop needs is a guess. The pause is from its source.
constexpr double LEAST_CALIBRATION_GAIN = 20, LEAST_NOTICED_PAUSE = 0.1;
}

int Transmitter::activate(int flags) {
    if (flags != 0 && (board.model.is("bladerf") || board.model.is("plutosdr")))
        return SOAPY_SDR_NOT_SUPPORTED;
    active = true;
    inBurst = stalled = false;
    events.clear();
    unsent.clear();
    board.writesHaveTime = true;
    board.air->txRate = board.rate * board.crystal();
    board.note("tx start");
    if (board.model.is("lime")) {
        const bool weak = board.amplifiers[SOAPY_SDR_TX][channel].gain() < LEAST_CALIBRATION_GAIN;
        board.note(weak ? "tx calibration failed" : "tx calibrated");
    }
    return 0;
}

void Transmitter::deactivate() {
    if (active) board.note(inBurst ? "tx stop in mid-burst" : "tx stop");
    active = inBurst = false;
}

void Transmitter::report(double time, int code) {
    board.note(code == SOAPY_SDR_UNDERFLOW ? "tx underflow" : "tx late");
    if (board.model.is("bladerf")) return;  // libbladeRF has no such report
    if (board.model.txStatus) events.post(time + board.options.statusDelay, code);
}

void Transmitter::noticeUnderflow() {
    if (!inBurst || discarding || starved || next >= board.tick()) return;
    if (board.model.is("lime") && (board.tick() - next) / board.rate < LEAST_NOTICED_PAUSE) return;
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
    late = timed ? board.fractionOf(timeNs) : 0;
    // A bladeRF refuses only a time before the end of its last burst, and sends the rest late.
    const long long least = board.model.is("bladerf") ? next : earliest;
    discarding = timed && (++timedBursts == board.options.lateBurst || start < least);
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
    const size_t mtu = board.mtu[SOAPY_SDR_TX];
    const double depth = board.depth(SOAPY_SDR_TX);
    size_t count = model.capsTransfers ? std::min(wanted, mtu) : wanted;
    if (model.is("plutosdr"))  // no further than the end of the buffer that it is filling
        count = std::min<size_t>(count, mtu - (inBurst ? accepted % mtu : 0));
    if (options.partial && count > 0) count = 1 + scramble(options.seed, calls) % count;

    const double queued = (next - std::max(queueStart, board.tick())) / board.rate;
    if (queued > depth) {
        const double wait = board.timeOf(next) - depth - board.air->now();
        const bool expires = wait > timeout && !model.is("plutosdr");
        Air::sleep(lock, expires ? timeout : wait);
        if (expires) return SOAPY_SDR_TIMEOUT;
    }
    if (!inBurst)
        if (const int error = beginBurst(flags, timeNs)) return error;
    board.writesHaveTime = flags & SOAPY_SDR_HAS_TIME;
    const bool ends = (flags & SOAPY_SDR_END_BURST) && count == wanted;
    if (model.is("hackrf") || model.is("bladerf")) {
        unsent.insert(unsent.end(), samples, samples + count);
        const bool flushes = ends && model.is("bladerf");
        if (const size_t full = flushes ? unsent.size() : unsent.size() / mtu * mtu) {
            send(unsent.data(), full);
            unsent.erase(unsent.begin(), unsent.begin() + full);
        }
    } else if (!discarding && model.is("lime") && (flags & SOAPY_SDR_HAS_TIME)) {
        sendOnTime(samples, count, board.tickOf(timeNs));
    } else if (!discarding) {
        send(samples, count);
    }
    accepted += count;
    if (ends) {
        inBurst = false;
        if (model.is("plutosdr")) next += (mtu - accepted % mtu) % mtu;
        if (!model.is("lime") && !discarding && model.txStatus) events.post(board.timeOf(next), 0);
    }
    return int(count);
}

// After an underflow the rest of the burst goes out late.
void Transmitter::send(const Sample *samples, size_t count) {
    noticeUnderflow();
    if (next < board.tick()) next = board.tick() + std::llround(BUS_LATENCY * board.rate);
    starved = false;
    if (board.strikes(board.options.underflow, board.timeOf(next))) {
        const bool brief = board.options.lost / board.rate < LEAST_NOTICED_PAUSE;
        if (board.model.is("lime") && brief) board.note("tx underflow");
        else report(board.timeOf(next), SOAPY_SDR_UNDERFLOW);
        late += board.options.lostFraction;
        next += board.options.lost + (late >= 1);
        late -= late >= 1;
    }
    radiate(samples, count);
}

// A Lime drops the packets that carry a time which has passed, and says so.
void Transmitter::sendOnTime(const Sample *samples, size_t count, long long tick) {
    long long missed = std::max(board.tick() - tick, 0LL);
    if (board.strikes(board.options.underflow, board.timeOf(tick))) missed += board.options.lost;
    if (missed > 0) report(board.air->now(), SOAPY_SDR_TIME_ERROR);
    missed = std::min<long long>(missed, count);
    next = tick + missed;
    starved = false;
    radiate(samples + missed, count - missed);
}

void Transmitter::radiate(const Sample *samples, size_t count) {
    std::vector<Sample> converted(samples, samples + count);
    float *values = reinterpret_cast<float *>(converted.data());
    const bool wraps = board.model.is("bladerf");
    for (size_t i = 0; i < 2 * count; i++)
        if (std::abs(values[i]) >= 1) values[i] = std::copysign(1.f, wraps ? -1 : values[i]);
    const float gain = board.amplifiers[SOAPY_SDR_TX][channel].amplitude();
    const float inPhase = gain * board.inPhaseGain[SOAPY_SDR_TX];
    if (gain != 1 || inPhase != 1)
        for (Sample &sample : converted) sample = {sample.real() * inPhase, sample.imag() * gain};
    board.air->emit(next, late, converted.data(), count);
    next += count;
}

int Transmitter::status() {
    if (!board.model.txStatus) return SOAPY_SDR_NOT_SUPPORTED;
    noticeUnderflow();
    return events.take(board.air->now());
}
