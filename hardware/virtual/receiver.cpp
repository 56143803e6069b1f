#include "receiver.hpp"

#include <SoapySDR/Constants.h>

void Receiver::open(size_t first, size_t channelCount, bool alignPhase) {
    firstChannel = first;
    channels = channelCount;
    aligned = alignPhase;
    Sample unused;
    fillWithNoise(&unused, 1, 0, 0, 0);  // builds the table before the stream runs
}

int Receiver::activate(int flags, long long timeNs) {
    const Model &model = board.model;
    if (flags != 0 && (model.is("rtlsdr") || model.is("plutosdr"))) return SOAPY_SDR_NOT_SUPPORTED;
    const bool timed = (flags & SOAPY_SDR_HAS_TIME) && board.timestamps;
    if (model.isUsrp() && channels > 1 && !timed)
        throw std::runtime_error("two channels cannot be aligned without a timed start");
    if (model.is("lime")) board.setClock(0);  // its counter runs only while it streams
    next = timed ? board.tickOf(timeNs) : board.tick();
    lateStart = timed && next < board.tick();
    active = true;
    stalled = false;
    fraction = 0;
    events.clear();
    drawChannels();
    board.note(timed ? "rx start timed" : "rx start");
    return 0;
}

void Receiver::drawChannels() {
    const auto draw = [&] { return uniform(board.options.seed + 3000, draws++); };
    inputs = board.options.channels;
    for (size_t i = 1; i < inputs.size(); i++) {
        if (board.options.startPhase) inputs[i].gain *= std::polar(1.f, float(TWO_PI * draw()));
        if (board.model.is("lime") && !aligned) {
            if (draw() < 0.5) inputs[i].gain *= -1;
            inputs[i].delay += draw();
        }
    }
}

void Receiver::deactivate() {
    if (active) board.note("rx stop");
    active = false;
}

bool Receiver::lose(long long count) {
    next += count;
    board.note("rx overflow");
    if (board.model.is("b200")) fraction = std::fmod(fraction + 0.25, 1);
    if (board.model.overflow == Report::Status)
        events.post(board.air->now() + board.options.statusDelay,
                    board.model.is("lime") ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_OVERFLOW);
    return board.model.overflow == Report::Read;
}

int Receiver::read(Lock &lock, void *const *buffers, size_t count, int &flags, long long &timeNs,
                   double timeout) {
    Options &options = board.options;
    const Model &model = board.model;
    flags = 0;
    calls++;
    if (lateStart) {
        lateStart = active = false;
        return model.isUsrp() ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_TIME_ERROR;
    }
    stalled |= board.strikes(options.stall, board.timeOf(next));
    if (!active || stalled || board.air->past(options.dead, board.timeOf(next))) {
        if (model.is("plutosdr")) return 0;
        if (!model.is("bladerf")) Air::sleep(lock, timeout);
        return SOAPY_SDR_TIMEOUT;
    }
    if (options.timeouts && calls % 5 == 0) return SOAPY_SDR_TIMEOUT;
    if (model.capsTransfers) count = std::min(count, board.mtu[SOAPY_SDR_RX]);
    if (options.partial) count = 1 + scramble(options.seed, calls) % std::max<size_t>(count, 1);

    // An echo can be computed only once the samples just after it have been sent.
    const auto ready = [&] { return board.tick() - 2 * Air::REACH - next; };
    const double room = board.depth(SOAPY_SDR_RX) * board.rate;
    if (ready() > room && lose(ready())) return SOAPY_SDR_OVERFLOW;
    const double wait = ((long long)count - ready()) / board.rate;
    if (wait > 0) Air::sleep(lock, model.is("plutosdr") ? wait : std::min(wait, timeout));
    if (ready() <= 0) return SOAPY_SDR_TIMEOUT;
    count = std::min<long long>(count, ready());

    const long long first = next;
    size_t done = 0;
    if (board.strikes(options.overflow, board.timeOf(next + count))) {
        // A loss that the read does not report hides in its middle, under a good timestamp.
        if (model.overflow != Report::Read) render(buffers, 0, done = count / 2);
        if (lose(options.lost)) {
            if (model.is("hackrf")) flags = SOAPY_SDR_END_ABRUPT;
            return SOAPY_SDR_OVERFLOW;
        }
        Air::sleep(lock, options.lost / board.rate);
    }
    render(buffers, done, count - done);
    stamp(first, flags, timeNs);
    return int(count);
}

void Receiver::stamp(long long tick, int &flags, long long &timeNs) const {
    if (board.options.fragments && calls % 3 != 1) return;
    const double lateNs = fraction * 1e9 / board.rate;
    if (board.timestamps) timeNs = board.nanosecondsOf(tick) + std::llround(lateNs);
    else if (board.model.is("rtlsdr")) timeNs = 2 * board.nanosecondsOf(tick);
    else if (board.model.is("bladerf")) timeNs = 0;
    else return;
    flags |= SOAPY_SDR_HAS_TIME;
}

void Receiver::render(void *const *buffers, size_t offset, size_t count) {
    const Options &options = board.options;
    const Air &air = *board.air;
    const double period = board.timeOf(1);
    const Sampling when{board.timeOf(next) + (fraction - options.lag) * period, period, count};
    const auto &turns = phaseNoise.next(options, board.rate, count);
    // Counted from the first transmission, so that a seed gives each pulse the same noise.
    const long long origin = air.origin == NEVER ? 0 : std::llround(air.origin / period);
    for (size_t channel = 0; channel < channels; channel++) {
        Sample *out = static_cast<Sample *>(buffers[channel]) + offset;
        fillWithNoise(out, count, next - origin, 2 * options.seed + channel, options.noise);
        const Channel &input = inputs[channel];
        for (const auto &[delay, weight] : rippleTaps(options))
            for (const Path &path : input.paths)
                air.addEcho(air.between(path, options.transmitter, input.position, when.first),
                            weight, board.rxLo,
                            {when.first - (delay + input.delay) * period, period, count}, out);
        if (input.gain != 1.f)
            for (size_t i = 0; i < count; i++) out[i] *= input.gain;
        for (size_t i = 0; i < turns.size(); i++) out[i] *= turns[i];
        addImageAndOffset(options, out, count);
        if (!board.rxLo.settledThroughout(when.first, when.first + count * period))
            for (size_t i = 0; i < count; i++)
                out[i] += float(0.1 * board.rxLo.at(when.first + i * period).unsettled);
        float *values = reinterpret_cast<float *>(out);
        const float gain = board.amplifiers[SOAPY_SDR_RX][(firstChannel + channel) % 2].amplitude();
        const float inPhase = gain * board.inPhaseGain[SOAPY_SDR_RX];
        if (gain != 1 || inPhase != 1)
            for (size_t i = 0; i < count; i++)
                out[i] = {out[i].real() * inPhase, out[i].imag() * gain};
        const float top = board.model.eightBits ? 127.f / 128 : 2047.f / 2048;
        for (size_t i = 0; i < 2 * count; i++) values[i] = std::min(std::max(values[i], -1.f), top);
        if (board.model.eightBits)
            for (size_t i = 0; i < 2 * count; i++) values[i] = std::rint(values[i] * 128) / 128;
    }
    next += count;
    board.rxLo.forgetBefore(air.now() - air.memory);
}

int Receiver::status() {
    if (board.model.overflow != Report::Status) return SOAPY_SDR_NOT_SUPPORTED;
    return events.take(board.air->now());
}
