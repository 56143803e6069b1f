// The SoapySDR device "virtual": settings, and the calls into the streams and the tuner.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <sstream>

#include "receiver.hpp"
#include "transmitter.hpp"
#include "tuner.hpp"

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using Name = const std::string &;
using Names = std::vector<std::string>;

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(const Kwargs &args) : board(args) {}
    ~VirtualRadio() override { board.note("closed"); }

    std::string getDriverKey() const override { return model.driverKey; }
    std::string getHardwareKey() const override { return model.hardwareKey; }
    Kwargs getHardwareInfo() const override {
        Kwargs info{{"imitates", model.name}};
        if (model.is("bladerf")) info["fpga_version"] = board.options.oldFpga ? "0.14.0" : "0.15.3";
        return info;
    }
    size_t getNumChannels(int direction) const override { return port(direction).channels; }
    bool getFullDuplex(int, size_t) const override { return model.fullDuplex; }

    Names listAntennas(int direction, size_t) const override { return port(direction).antennas; }
    void setAntenna(int direction, size_t channel, Name name) override {
        note(direction, channel, "antenna", name);
    }
    Names listClockSources() const override { return model.clockSources; }
    void setClockSource(Name source) override { board.note("clock source " + source); }

    bool hasGainMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX; }
    void setGainMode(int direction, size_t channel, bool automatic) override {
        note(direction, channel, "agc", automatic);
    }
    Names listGains(int direction, size_t) const override { return port(direction).stages; }
    Range getGainRange(int direction, size_t) const override { return port(direction).gain; }
    Range getGainRange(int direction, size_t, Name) const override { return port(direction).gain; }
    void setGain(int direction, size_t channel, double gain) override {
        const Lock lock(mutex);
        if (tuner.hasTimedCommands()) board.note("gain behind timed commands");
        note(direction, channel, "gain", board.amplifiers[direction][channel % 2].set(gain));
    }
    void setGain(int direction, size_t channel, Name stage, double gain) override {
        const Lock lock(mutex);
        board.amplifiers[direction][channel % 2].set(stage, gain);
        note(direction, channel, "gain " + stage, gain);
    }
    double getGain(int direction, size_t channel) const override {
        const Lock lock(mutex);
        return board.amplifiers[direction][channel % 2].gain();
    }

    // No correction is 0 on a bladeRF. On a Lime it is 1, and 0 turns the I path off.
    bool hasIQBalance(int, size_t) const override {
        return model.is("lime") || model.is("bladerf");
    }
    void setIQBalance(int direction, size_t, const std::complex<double> &balance) override {
        const Lock lock(mutex);
        board.inPhaseGain[direction] =
            float(model.is("lime") ? std::min(std::abs(balance), 1.0) : 1 + balance.real());
    }

    void setBandwidth(int direction, size_t channel, double width) override {
        if (model.is("bladerf")) width = std::clamp(width, 200e3, 56e6);
        note(direction, channel, "bandwidth", bandwidth[direction] = width);
    }
    double getBandwidth(int direction, size_t) const override { return bandwidth[direction]; }

    void setSampleRate(int, size_t, double rate) override {
        const Lock lock(mutex);
        const double step = board.options.rateStep;
        const double made =
            step > 0 ? std::round(rate / step) * step : rate * (1 + model.rateError);
        board.rate = std::clamp(made, model.rates.minimum(), model.rates.maximum());
        board.stampRate = model.is("lime") ? rate : board.rate;
    }
    double getSampleRate(int, size_t) const override { return board.rate; }
    RangeList getSampleRateRange(int, size_t) const override { return {model.rates}; }

    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    RangeList getFrequencyRange(int, size_t, Name) const override { return {model.frequencies}; }
    // A Lime that is asked for two frequencies puts its one LO midway, and shifts each digitally.
    void setFrequency(int direction, size_t channel, double frequency,
                      const Kwargs &args) override {
        const double other = asked[direction][1 - channel % 2];
        asked[direction][channel % 2] = frequency;
        if (model.is("lime") && other > 0 && other != frequency &&
            std::abs(other - frequency) < 150e6)
            note(direction, channel, "digital shift", (frequency - other) / 2);
        Device::setFrequency(direction, channel, frequency, args);
    }
    void setFrequency(int direction, size_t, Name, double frequency, const Kwargs &args) override {
        Lock lock(mutex);
        tuner.tune(lock, direction, frequency, args);
    }
    double getFrequency(int direction, size_t, Name) const override {
        const Lock lock(mutex);
        return tuner.frequency(direction);
    }

    bool hasHardwareTime(Name what) const override {
        return what.empty() && (model.clock || model.is("rtlsdr"));
    }
    long long getHardwareTime(Name) const override {
        const Lock lock(mutex);
        if (!board.timestamps || (model.is("lime") && !receiver.active)) return 0;
        return board.nanosecondsOf(board.tick());
    }
    void setHardwareTime(long long timeNs, Name what) override {
        const Lock lock(mutex);
        if (what == "CMD") tuner.setCommandTime(timeNs);
        else board.setClock(timeNs);
    }
    void setCommandTime(long long timeNs, Name) override { setHardwareTime(timeNs, "CMD"); }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    size_t getStreamMTU(Stream *stream) const override { return board.mtu[receives(stream)]; }

    Stream *setupStream(int direction, Name format, const std::vector<size_t> &channels,
                        const Kwargs &args) override {
        const Lock lock(mutex);
        const size_t count = std::max<size_t>(channels.size(), 1);
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the only format is CF32");
        if (count > port(direction).channels) throw std::runtime_error("too many channels");
        for (const size_t channel : channels)
            if (channel >= port(direction).channels) throw std::runtime_error("no such channel");
        if (model.is("b200")) prepareB210(direction, count);
        if (model.is("bladerf")) prepareBladerf(direction, channels, args);
        streamed[direction] = count;
        for (const auto &[key, value] : args)
            note(direction, channels.empty() ? 0 : channels[0], "stream " + key, value);
        sizeBuffers(direction, args);
        const size_t first = channels.empty() ? 0 : channels[0] % 2;
        for (size_t i = 0; i < count; i++) board.amplifiers[direction][(first + i) % 2].enable();
        if (direction == SOAPY_SDR_TX) {
            transmitter.channel = first;
            return reinterpret_cast<Stream *>(&transmitter);
        }
        receiver.open(first, count, args.count("alignPhase") && args.at("alignPhase") == "true");
        return reinterpret_cast<Stream *>(&receiver);
    }
    void closeStream(Stream *stream) override {
        deactivateStream(stream, 0, 0);
        const Lock lock(mutex);
        streamed[receives(stream) ? SOAPY_SDR_RX : SOAPY_SDR_TX] = 0;
        for (Amplifier &amplifier : board.amplifiers[receives(stream)]) amplifier.disable();
    }

    int activateStream(Stream *stream, int flags, long long timeNs, size_t count) override {
        const Lock lock(mutex);
        if (count != 0) return SOAPY_SDR_NOT_SUPPORTED;
        if (!model.fullDuplex) receiver.active = transmitter.active = false;
        return receives(stream) ? receiver.activate(flags, timeNs) : transmitter.activate(flags);
    }
    int deactivateStream(Stream *stream, int, long long) override {
        const Lock lock(mutex);
        receives(stream) ? receiver.deactivate() : transmitter.deactivate();
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t count, int &flags, long long &timeNs,
                   long timeoutUs) override {
        Lock lock(mutex);
        return receiver.read(lock, buffers, count, flags, timeNs, timeoutUs * 1e-6);
    }
    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags,
                    long long timeNs, long timeoutUs) override {
        Lock lock(mutex);
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        std::vector<Sample> both;  // two antennas radiate into the same air
        if (streamed[SOAPY_SDR_TX] == 2) {
            both.assign(samples, samples + count);
            const auto *second = static_cast<const Sample *>(buffers[1]);
            const auto &amplifiers = board.amplifiers[SOAPY_SDR_TX];
            const float gains[] = {amplifiers[0].amplitude(), amplifiers[1].amplitude()};
            transmitter.channel = gains[1] > gains[0];
            for (size_t i = 0; i < count; i++)
                both[i] = (gains[0] * both[i] + gains[1] * second[i]) / gains[transmitter.channel];
            samples = both.data();
        }
        return transmitter.write(lock, samples, count, flags, timeNs, timeoutUs * 1e-6);
    }
    int readStreamStatus(Stream *stream, size_t &, int &flags, long long &,
                         long timeoutUs) override {
        Lock lock(mutex);
        const double deadline = board.air->now() + timeoutUs * 1e-6;
        for (;; Air::sleep(lock, 1e-3)) {
            const int code = receives(stream) ? receiver.status() : transmitter.status();
            flags = code == 0 ? SOAPY_SDR_END_BURST : 0;
            if (code != SOAPY_SDR_TIMEOUT || board.air->now() >= deadline) return code;
        }
    }

private:
    const Port &port(int direction) const {
        return direction == SOAPY_SDR_TX ? model.tx : model.rx;
    }
    bool receives(const void *stream) const { return stream == &receiver; }

    void prepareB210(int direction, size_t count) {
        if (count + streamed[1 - direction] == 3)
            throw std::runtime_error("a B210 cannot stream two channels one way and one the other");
        if (count < 2) return;
        if (board.rate > 30.72e6)
            throw std::runtime_error("a B210 streams two channels at 30.72 MS/s at most");
        board.setClock(0);  // its master clock is set anew, so a time read before is void
    }

    // Timestamps are metadata, which a stream of two channels lacks unless it asks for it.
    void prepareBladerf(int direction, const std::vector<size_t> &channels, const Kwargs &args) {
        const bool two = channels.size() == 2;
        if (two && channels != std::vector<size_t>{0, 1})
            throw std::runtime_error("a bladeRF's two channels must be 0 and 1, in that order");
        const std::string mode = args.count("meta") ? args.at("meta") : "auto";
        const bool wanted = mode == "meta" || (mode == "auto" && !two);
        if (streamed[1 - direction] && wanted != metadata)
            throw std::runtime_error("a bladeRF's two directions must agree on metadata");
        metadata = wanted;
        if (direction == SOAPY_SDR_RX) board.timestamps = wanted && !(two && board.options.oldFpga);
    }

    void sizeBuffers(int direction, const Kwargs &args) {
        const auto number = [&](Name key, size_t fallback) {
            return args.count(key) ? std::max<size_t>(std::stoul(args.at(key)), 2) : fallback;
        };
        size_t &mtu = board.mtu[direction];
        if (model.is("bladerf")) {
            mtu = (number("buflen", model.mtu) + 1023) / 1024 * 1024;
            board.buffers[direction] = number("buffers", model.buffers);
        } else if (model.is("plutosdr") && direction == SOAPY_SDR_RX) {
            mtu = number("bufflen", size_t(std::exp2(std::ceil(std::log2(board.rate / 60)))));
        } else if (model.is("plutosdr") && board.options.txBufflen) {
            mtu = number("bufflen", model.mtu);
        }
        board.air->memory = std::max(board.air->memory, board.depth(direction) + 2);
    }

    template <typename Value>
    void note(int direction, size_t channel, Name setting, const Value &value) const {
        std::ostringstream line;
        line << (direction == SOAPY_SDR_TX ? "tx" : "rx") << channel << ' ' << setting << ' '
             << value;
        board.note(line.str());
    }

    Board board;
    const Model &model = board.model;
    std::mutex &mutex = board.air->mutex;
    Receiver receiver{board};
    Transmitter transmitter{board};
    Tuner tuner{board};
    double bandwidth[2] = {0, 0};
    double asked[2][2] = {};  // of each channel, without naming a component
    bool metadata = true;
    size_t streamed[2] = {0, 0};  // channels in the open stream of each direction
};

// Found only when asked for by name, so that it never stands in for a real radio. The answer
// repeats the arguments, or SoapySDR would take every virtual radio for the same device.
SoapySDR::KwargsList findRadios(const Kwargs &args) {
    if (!args.count("driver") || args.at("driver") != "virtual") return {};
    Kwargs found = args;
    found["label"] = "rsfsdr virtual radio";
    return {found};
}

SoapySDR::Device *makeRadio(const Kwargs &args) { return new VirtualRadio(args); }

const SoapySDR::Registry registration("virtual", &findRadios, &makeRadio, SOAPY_SDR_ABI_VERSION);

}  // namespace
