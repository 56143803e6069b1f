// The report's plots, from the numbers that html_report.py put in the page.
"use strict";

const EVERY_TARGET = -1;
/** How many error ellipses each track has along its trail. */
const ELLIPSES = 12;
const OUTCOME_COLOURS = { lost: INK.bad, empty: INK.rule, detected: INK.good };

class ReportPage {
  constructor(data) {
    this.data = data;
    this.rows = unpackRows(data.rows);
    this.targets = byTarget(this.rows);
    const kind = data.truth ? "error" : "scatter";
    const ratios = ["Detections", `RMS range ${kind}`, `RMS velocity ${kind}`];
    const medians = ["Median range", "Median velocity", "Median SNR"];
    this.plan = this.rows.some(hasAzimuth) ? new PlanPanel(true) : null;
    if (this.plan) medians.push("Azimuth");
    this.spread = this.rows.some(spreadOf) ? ["Spread"] : [];
    this.headings = [...ratios, ...medians, ...this.spread];
    this.table = new TargetTable(this.headings, (key) => this.choose(key));
    this.details = new TargetPanels(true);
    this.acceleration = new Panel("acceleration", "Acceleration", true)
      .layer("band", "quad", ["left", "right", "bottom", "top"], { color: INK.band })
      .layer("estimates", "scatter", ["x", "y", "size"], { color: INK.estimate, line_color: null })
      .layer("track", "line", ["x", "y"], { color: INK.bound, line_width: 1.5 });
    this.map = new Panel("map", "Detections", true)
      .layer("others", "scatter", ["x", "y"], { size: 4, color: INK.other, line_color: null })
      .layer("chosen", "scatter", ["x", "y"], { size: 4, color: INK.estimate, line_color: null });
    this.histograms = Object.keys(QUANTITIES).map((quantity) =>
      new Panel(`${quantity}-histogram`, `Normalised ${quantity} ${kind}`, true)
        .layer("bars", "quad", ["left", "right", "bottom", "top"], {
          color: INK.good,
          line_color: "white",
        })
        .layer("bound", "line", ["x", "y"], { color: INK.bound, line_width: 2 }),
    );
    const next = document.getElementById("targets");
    this.watches = data.watched.map(({ range }, n) => new WatchPanels(n, range, true, next));
    this.spectrogram = new SpectrogramPanel(true);
    this.outcomes = new Panel("outcomes", "What became of the CPIs", true);
    for (const [name, color] of Object.entries(OUTCOME_COLOURS).reverse()) {
      this.outcomes.layer(name, "quad", ["left", "right", "bottom", "top"], { color });
    }
  }

  async start() {
    const { targets, detections } = this.data;
    const listed = targets.filter((target) => this.targets.has(target.number));
    this.entries = listed.map((target) => this.#entry(target));
    const rest = detections - (listed.length === 1 ? listed[0].count : 0);
    if (rest) {
      const cells = this.headings.map((_, i) => (i ? "" : fixed(detections)));
      this.entries.push({ key: EVERY_TARGET, label: "all", cells });
    }
    // One target stands for the run only if it is not a mere fragment of it.
    const withDetections = unpack(this.data.outcomes.detected).reduce((sum, count) => sum + count);
    const typical = listed[0]?.count >= 0.9 * withDetections;
    this.choose(typical ? listed[0].number : EVERY_TARGET);
    Object.keys(QUANTITIES).forEach((name, i) => this.#drawHistogram(name, this.histograms[i]));
    this.#drawOutcomes();
    if (this.rows.length < detections) {
      document.getElementById("sample").textContent =
        `The plots of targets show ${fixed(this.rows.length)} of ${fixed(detections)} ` +
        "detections: an even sample, and the outliers. The figures and distributions count all.";
    }
    // With nothing to draw, the words and the CPIs' fates are the whole report.
    for (const box of document.querySelectorAll(".of-detections")) box.hidden = !this.rows.length;
    const ofDetections = [this.map, this.acceleration, ...this.details.all, ...this.histograms];
    const panels = this.rows.length ? ofDetections : [];
    this.watches.forEach((each, n) => each.draw(this.data.watched[n]));
    panels.push(...this.watches.flatMap((each) => each.all));
    this.spectrogram.panel.box.hidden = !this.data.spectrograms.length;
    if (this.data.spectrograms.length) panels.push(this.spectrogram.panel);
    await this.plan?.show();
    await Promise.all([...panels, this.outcomes].map((panel) => panel.mount()));
  }

  choose(key) {
    if (!this.rows.length) return;
    this.table.draw(this.entries, key);
    const mixed = key === EVERY_TARGET;
    const rows = mixed ? this.rows : this.targets.get(key);
    const { label } = this.entries.find((entry) => entry.key === key);
    const name = mixed ? "all detections" : `target ${label}`;
    this.details.draw(rows, name, { mixed });
    this.#drawAcceleration(rows, mixed);
    if (this.plan) this.#drawPlan(key);
    const drawn = this.data.spectrograms.find(({ track }) => mixed || track === label);
    if (drawn) this.spectrogram.draw(drawn);
    else this.spectrogram.panel.say("The maps hold no pulses of this target.");
    const moving = this.rows.some(hasVelocity);
    const [field, ...yAxis] = moving ? ["velocity", "Velocity", "m/s"] : ["snr", "SNR", "dB"];
    const points = (some) => ({ x: some.map((row) => row.range), y: some.map((row) => row[field]) });
    const every = points(this.rows);
    const others = points(mixed ? [] : this.rows.filter((row) => row.target !== key));
    const axes = [
      ["Range", "m", around(every.x)],
      [...yAxis, around(every.y)],
    ];
    this.map.draw(...axes, { others, chosen: points(rows) }, mixed ? "" : `${name} in blue`);
  }

  #drawPlan(chosen) {
    const tracks = [];
    const ellipses = [];
    for (const [key, rows] of this.targets) {
      const { track } = rows.at(-1);
      // Target 0 holds the further parts of objects.
      if (!key || !track) continue;
      const places = rows.filter((row) => row.track).map(placeOfTrack);
      tracks.push({ track, places, last: places.findLast(hasAzimuth) ?? places.at(-1), chosen: key === chosen });
      const step = Math.ceil(places.length / ELLIPSES);
      ellipses.push(...places.toReversed().filter((_, i) => i % step === 0).map((place) => ({ ...place, track })));
    }
    this.plan.draw(this.rows, tracks, ellipses, this.data.uncalibrated);
  }

  #drawAcceleration(rows, mixed) {
    const x = rows.map((row) => row.time);
    const fitted = rows.map((row) => row.acceleration);
    const y = rows.map((row) => (mixed ? NaN : row.track_acceleration));
    if (![...fitted, ...y].some(Number.isFinite)) {
      this.acceleration.say("None was fitted. Choose one target to see its track's.");
      return;
    }
    const stds = rows.map((row) => row.track_acceleration_std);
    const edge = (sign) => y.map((value, i) => value + sign * 2 * stds[i]);
    const band = { ...timeSpans(x), bottom: edge(-1), top: edge(1) };
    const axes = [
      ["Time", "s", around(x)],
      ["Acceleration", "m/s²", around([...fitted, ...y], 6 * median(stds) || 0)],
    ];
    const layers = { band, estimates: dotsAt(x, fitted), track: { x, y } };
    this.acceleration.draw(...axes, layers, "line and band: the track ±2σ; dots: fitted in one CPI");
  }

  #entry({ number, track, count, ratios }) {
    const usual = (field) => median(this.targets.get(number).map((row) => row[field]));
    const ratio = (value) => (value === undefined ? "–" : `${fixed(value, 2)} σ`);
    const azimuths = extent(this.targets.get(number).map((row) => row.track_azimuth));
    const cells = [
      fixed(count),
      ratio(ratios.range),
      ratio(ratios.velocity),
      withBound(usual("range"), usual("range_std"), "m"),
      withBound(usual("velocity"), usual("velocity_std"), "m/s"),
      `${fixed(usual("snr"), 1)} dB`,
      ...(this.plan ? [azimuths?.map((each) => `${fixed(each, 1)}°`).join(" to ") ?? "unknown"] : []),
      ...this.spread.map(() => spreadOf(this.targets.get(number).at(-1)) || "–"),
    ];
    return { key: number, label: track ?? "–", cells };
  }

  #drawHistogram(quantity, panel) {
    const { histograms, reach, truth } = this.data;
    if (!histograms[quantity]) {
      const rangeOnly = quantity === "velocity" && !this.rows.some(hasVelocity);
      panel.say(rangeOnly ? NO_VELOCITY : "No target lasted long enough.");
      return;
    }
    const { counts, total } = histograms[quantity];
    // Wider bins for fewer values, or the bars would show nothing but chance.
    const merged = total < 100 ? 4 : total < 1000 ? 2 : 1;
    const width = (2 * reach * merged) / counts.length;
    const top = Array(counts.length / merged).fill(0);
    counts.forEach((count, i) => (top[Math.floor(i / merged)] += count / (total * width)));
    const left = top.map((_, i) => i * width - reach);
    const x = Array.from({ length: 121 }, (_, i) => (i / 60 - 1) * reach);
    const layers = {
      bars: { left, right: left.map((edge) => edge + width), bottom: top.map(() => 0), top },
      bound: { x, y: x.map((z) => Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI)) },
    };
    const outside = total - counts.reduce((sum, count) => sum + count);
    const note = `all targets; line: at the bound${outside ? `; ${fixed(outside)} off scale` : ""}`;
    const xAxis = [`${truth ? "Error" : "Scatter"} / √CRLB`, "", [-reach, reach]];
    panel.draw(xAxis, ["Density", "", [0, 1.1 * Math.max(0.4, ...top)]], layers, note);
  }

  #drawOutcomes() {
    const { outcomes, spanSize, cpis } = this.data;
    const layers = {};
    let below = null;
    for (const name of Object.keys(OUTCOME_COLOURS)) {
      const counts = [...unpack(outcomes[name])];
      const spans = counts.map((count, i) => {
        const [left, right] = [i * spanSize, Math.min((i + 1) * spanSize, cpis)];
        const bottom = below?.[i].top ?? 0;
        return { left, right, bottom, top: bottom + (100 * count) / (right - left), count };
      });
      const column = (field) => spans.filter((span) => span.count).map((span) => span[field]);
      layers[name] = Object.fromEntries(["left", "right", "bottom", "top"].map((f) => [f, column(f)]));
      below = spans;
    }
    const note = "blue: with detections; grey: without; red: lost";
    this.outcomes.draw(["CPIs into the file", "", [0, cpis]], ["Share", "%", [-4, 100]], layers, note);
  }
}

new ReportPage(JSON.parse(document.getElementById("data").textContent)).start();
