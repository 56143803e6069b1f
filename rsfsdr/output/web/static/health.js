// The live page's account of the receiver: the status line, the counts, the hops and the spectrum.
"use strict";

/** What status "unsynced" means, by what delays count from. */
const UNSYNCED = {
  start: 'Samples were lost uncounted, so timing is gone. Restart, or use radio.sync = "direct".',
  direct: "Searching for the direct path. Is the transmitter on, with the same waveform?",
  channel: "The reference channel is too weak, or misses some of the pulses.",
};
/** One spectrum may cover only a few of the hops, so this many are averaged. */
const SPECTRA = 6;

class HealthPanels {
  constructor(setup) {
    this.setup = setup;
    this.spectra = [];
    this.hops = new Panel("hops", "Hop pattern").layer("tones", "scatter", ["x", "y"], {
      marker: "square",
      size: 3,
      color: INK.estimate,
    });
    this.spectrum = new Panel("spectrum", "Received spectrum")
      .layer("band", "quad", ["left", "right", "bottom", "top"], { color: INK.band, alpha: 0.5 })
      .layer("level", "line", ["x", "y"], { color: INK.estimate });
    this.spectrum.say("No samples yet.");
    this.#drawHops(setup.hops, "as planned for CPI 0");
  }

  draw(state) {
    if (state.hops) this.#drawHops(state.hops, `CPI ${fixed(state.map.cpi)}`);
    if (state.spectrum) this.#drawSpectrum(state.spectrum);
    else this.spectra = [];
  }

  /** The lock and the speed are of the present, so only a receiver that is `running` has them. */
  count({ last, written, statuses = {}, warnings = {}, speed, paused }, running) {
    const { origin, cpis, live, meanings } = this.setup;
    const show = (id, text, poor) =>
      Object.assign(document.getElementById(id), { textContent: text, className: poor ? "poor" : "" });
    show("cpis", fixed(written) + (cpis ? ` of ${fixed(cpis)}` : ""));
    // Any other status says nothing about the lock.
    if (last?.status === "ok") show("lock", origin === "start" ? "by count" : "locked");
    if (last?.status === "unsynced") show("lock", origin === "start" ? "lost" : "searching", true);
    if (!running) show("lock", "–");
    const counts = { gaps: statuses.gap, drops: statuses.dropped, clipping: warnings.clipped };
    for (const [id, count] of Object.entries(counts)) {
      show(id, count ? counted(count, "CPI") : "none", count);
    }
    const moving = running && speed && !paused;
    show("speed", moving ? `${fixed(speed, twoDigits(speed))}× real time` : "–", live && moving && speed < 0.9);
    const events = Object.entries({ ...statuses, ...warnings }).filter(([word]) => word !== "ok");
    const noun = (word) => (last?.status === word || last?.warnings.includes(word) ? "CPI" : "earlier CPI");
    const lines = events.map(([word, count]) => [`${word}, in ${counted(count, noun(word))}`, meanings[word]]);
    drawMeanings(document.getElementById("events"), lines);
    document.getElementById("to-health").classList.toggle("poor", Boolean(document.querySelector("#health .poor")));
  }

  #drawHops({ time, frequency, whole }, note) {
    const [x, y] = [unpack(time), unpack(frequency)];
    const axes = [
      ["Time in the CPI", "s", around(x)],
      ["Carrier", "Hz", around(y)],
    ];
    this.hops.draw(...axes, { tones: { x, y } }, whole ? note : `the start of ${note}`);
  }

  #drawSpectrum({ frequency, decibels, band, fromLo }) {
    const x = unpack(frequency);
    const alike = this.spectra.filter((spectrum) => spectrum.length === x.length);
    this.spectra = [...alike, unpack(decibels).map((level) => 10 ** (level / 10))].slice(-SPECTRA);
    const total = (bin) => this.spectra.reduce((sum, spectrum) => sum + spectrum[bin], 0);
    const y = x.map((_, bin) => 10 * Math.log10(total(bin) / this.spectra.length));
    // Whole steps of 5 dB keep the axis still.
    const [low, high] = around(y, 15);
    const limits = [5 * Math.floor(low / 5), 5 * Math.ceil(high / 5)];
    const layers = {
      band: { left: [band[0]], right: [band[1]], bottom: [limits[0]], top: [limits[1]] },
      level: { x, y },
    };
    const xAxis = [fromLo ? "Offset from the LO" : "Frequency", "Hz", extent(x)];
    this.spectrum.draw(xAxis, ["Level", "dB", limits], layers, "before any cleaning; shaded: the hops");
  }
}

function announce(text, tone) {
  const status = document.getElementById("status");
  if (status.textContent !== text) status.textContent = text;
  status.className = tone;
}

/** What is happening, in a sentence, and its tone. */
function situation({ cpiSeconds, sync, origin, meanings }, state, inView) {
  const { ended, failed, paused, receiving, last, written, silence, diagnosis } = state;
  if (failed) return [`The run has failed, after ${counted(written, "CPI")}. The terminal says why.`, "poor"];
  const over = `The run has ended, after ${counted(written, "CPI")}.`;
  if (ended) return diagnosis ? [`${over} ${diagnosis}`, "poor"] : [over, "plain"];
  if (paused) return diagnosis ? [`Paused. ${diagnosis}`, "poor"] : ["Paused.", "plain"];
  if (!receiving && !last) return ["Waiting for the first samples.", "fair"];
  if (!last) {
    const task = sync === "direct" ? "Searching for the direct path" : "Waiting for the first CPI";
    return [`Samples are arriving. ${task}; a first run also has to compile.`, "fair"];
  }
  if (silence > Math.max(3, 4 * cpiSeconds)) {
    return [`No CPI for ${fixed(silence)} s. Has the source stopped?`, "poor"];
  }
  if (diagnosis) return [diagnosis, "poor"];
  if (last.status === "unsynced") return [UNSYNCED[origin], "poor"];
  if (last.status !== "ok") return [meanings[last.status], "poor"];
  const warnings = last.warnings.map((word) => meanings[word] ?? word);
  const nothing = warnings.length ? "No target in view." : "Receiving, but no echo stands out from the noise.";
  const found = inView ? `${counted(inView, "target")} in view.` : nothing;
  const tone = last.warnings.includes("clipped") ? "poor" : warnings.length || !inView ? "fair" : "good";
  return [[found, ...warnings].join(" "), tone];
}
