// The report's plots, from the numbers that html_report.py put in the page.
"use strict";

const EVERY_TARGET = -1;
/** How many error ellipses each track has along its trail. */
const ELLIPSES = 12;
const OUTCOME_COLOURS = { lost: INK.bad, empty: INK.rule, detected: INK.good };
const TURNS = "turns round";
/** A value differs from another only by more than this many of its standard deviations. */
const SIGNIFICANT = 3;

/** In words, from a target's rows. A few wild estimates do not turn it round. */
function motionOf(rows) {
  const goes = (sign) =>
    rows.filter((row) => sign * row.velocity > SIGNIFICANT * row.velocity_std).length > Math.max(1, rows.length / 20);
  if (goes(1) && goes(-1)) return TURNS;
  return goes(1) ? "recedes" : goes(-1) ? "approaches" : rows.some(hasVelocity) ? "keeps its range" : "–";
}

/** The median ± σ if that describes nine estimates in ten, and otherwise the span of the track. */
function courseOf(rows, quantity, turns) {
  const [, base] = QUANTITIES[quantity];
  const [middle, std] = [quantity, `${quantity}_std`].map((field) => median(rows.map((row) => row[field])));
  const far = rows.filter((row) => Math.abs(row[quantity] - middle) > SIGNIFICANT * row[`${quantity}_std`]);
  if (!turns && far.length <= rows.length / 10) return withBound(middle, std, base);
  const tracked = rows.map((row) => row[`track_${quantity}`]).filter(Number.isFinite);
  const values = tracked.length ? tracked : rows.map((row) => row[quantity]);
  const ends = extent(values);
  const unit = unitFor(Math.max(...ends.map(Math.abs)), base);
  const places = twoDigits(Math.max(ends[1] - ends[0], std) / unit.size);
  if (!turns && values[0] > values.at(-1)) ends.reverse();
  return `${ends.map((end) => fixed(end / unit.size, places)).join(" to ")}\u00a0${unit.name}`;
}

class ReportPage {
  constructor(data) {
    this.data = data;
    this.rows = unpackRows(data.rows);
    this.targets = byTarget(this.rows);
    const kind = data.truth ? "error" : "scatter";
    this.plan = this.rows.some(hasAzimuth) ? new PlanPanel(true) : null;
    this.spread = [...this.targets].some(([key, rows]) => key && spreadOf(rows.at(-1))) ? ["Spread"] : [];
    const places = ["Motion", "Range", "Velocity", ...(this.plan ? ["Azimuth"] : []), ...this.spread];
    this.headings = [...places, "Median SNR", "Detections"];
    this.table = new TargetTable(this.headings, (key) => this.choose(key));
    this.details = new TargetPanels(true);
    this.acceleration = new Panel("acceleration", "Acceleration", true)
      .layer("band", "quad", ["left", "right", "bottom", "top"], { color: INK.band })
      .layer("track", "line", ["x", "y"], { color: INK.text })
      .layer("estimates", "scatter", DOT_FIELDS, { line_width: 1.5 });
    this.map = new Panel("map", "Detections", true)
      .layer("others", "scatter", DOT_FIELDS, { line_width: 1.5, alpha: 0.4 })
      .layer("chosen", "scatter", DOT_FIELDS, { line_width: 1.5 });
    const { range, velocity, snr } = this.details.panels;
    for (const panel of [range, velocity, snr, this.map]) {
      panel.layer("numbers", "text", ["x", "y", "text", "color"], {
        x_offset: 5,
        text_baseline: "middle",
        text_font_size: "13px",
        text_font_style: "bold",
        background_fill_color: "white",
        background_fill_alpha: 0.8,
      });
    }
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
    listed.sort((a, b) => a.track - b.track);
    this.entries = listed.map((target) => this.#entry(target));
    const rest = detections - (listed.length === 1 ? listed[0].count : 0);
    if (rest) {
      const cells = this.headings.map((_, i) => (i === this.headings.length - 1 ? fixed(detections) : ""));
      this.entries.push({ key: EVERY_TARGET, label: "all", cells });
    }
    // One target stands for the run only if it is not a mere fragment of it.
    const withDetections = unpack(this.data.outcomes.detected).reduce((sum, count) => sum + count);
    const typical = listed.length === 1 && listed[0].count >= 0.9 * withDetections;
    this.choose(typical ? listed[0].number : EVERY_TARGET);
    for (const { cells } of document.querySelectorAll("#targets tbody tr")) {
      this.headings.forEach((heading, i) => i && (cells[i + 1].dataset.heading = heading));
    }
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
    panels.push(this.outcomes);
    // A plot cannot be laid out while it is folded away.
    const health = document.getElementById("receiver");
    const mount = (folded) =>
      panels.filter(({ box }) => health.contains(box) === folded).forEach((panel) => panel.mount());
    mount(false);
    health.open ||= !this.rows.length;
    if (health.open) mount(true);
    else health.addEventListener("toggle", () => mount(true), { once: true });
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
    const points = (some) => dotsAt(some.map((row) => row.range), some.map((row) => row[field]), some);
    const every = points(this.rows);
    const others = points(mixed ? [] : this.rows.filter((row) => row.target !== key));
    const axes = [
      ["Range", "m", around(every.x)],
      [...yAxis, around(every.y)],
    ];
    this.map.draw(...axes, { others, chosen: points(rows) }, "grey: no track");
    this.#number(this.map, "range", field, EVERY_TARGET);
    for (const each of ["range", "velocity", "snr"]) this.#number(this.details.panels[each], "time", each, key);
    if (rows.some((row) => row.wrong_peak >= DOUBT)) {
      for (const { note } of [this.map, this.acceleration, ...this.details.all]) {
        if (note.textContent) note.append("; ×\u00a0doubtful");
      }
    }
    this.#sayRatios(this.data.targets.filter(({ number }) => mixed || number === key));
  }

  /** Puts the number of this target, or of every one, after its last detection that is not in doubt. */
  #number(panel, x, y, key) {
    const ends = [...this.targets]
      .filter(([target]) => target && (key === EVERY_TARGET || target === key))
      .map(([, rows]) => rows.findLast((row) => row.track && row.wrong_peak < DOUBT) ?? rows.at(-1))
      .filter((row) => row.track && Number.isFinite(row[y]));
    if (!ends.length) return;
    const dots = dotsAt(ends.map((row) => row[x]), ends.map((row) => row[y]), ends);
    panel.fill("numbers", { ...dots, text: ends.map((row) => `${row.track}`) });
  }

  #sayRatios(targets) {
    const sentences = targets.map(({ track, ratios }) => {
      const figures = Object.entries(ratios).map(([name, ratio]) => `${fixed(ratio, 2)}\u00a0σ in ${name}`);
      return figures.length ? `Target ${track ?? "–"}: ${figures.join(" and ")}.` : "";
    });
    document.getElementById("chosen").textContent = sentences.join(" ").trim();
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
    const layers = { band, estimates: dotsAt(x, fitted, rows), track: { x, y } };
    this.acceleration.draw(...axes, layers, "line and band: the track ±2σ; dots: fitted in one CPI");
  }

  #entry({ number, track, count }) {
    const all = this.targets.get(number);
    const sure = all.filter((row) => row.wrong_peak < DOUBT);
    const rows = sure.length > all.length / 2 ? sure : all;
    const motion = motionOf(rows);
    const azimuths = extent(all.map((row) => row.track_azimuth));
    const cells = [
      motion,
      ...Object.keys(QUANTITIES).map((quantity) => courseOf(rows, quantity, motion === TURNS)),
      ...(this.plan ? [azimuths?.map((each) => `${fixed(each, 1)}°`).join(" to ") ?? "unknown"] : []),
      ...this.spread.map(() => spreadOf(all.at(-1)) || "–"),
      `${fixed(median(rows.map((row) => row.snr)), 1)} dB`,
      fixed(count),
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
