// The live page. It asks for what is new, draws it, rests, and asks again.
"use strict";

/** The page rests three times as long as it drew, within these limits, to spare the processor. */
const [LEAST_REST_MS, MOST_REST_MS] = [250, 1000];
/** Range and velocity against time are half of the drawing, and no one aims by them. */
const HISTORIES_MS = 1000;
const RETRY_MS = 2000;
/** Estimates kept of each target, and targets kept. */
const HISTORY = 400;
const MOST_TARGETS = 128;
/** The plan view's trails last for the longer of these. */
const [TRAIL_SECONDS, TRAIL_CPIS] = [5, 30];
const TROUBLES = {
  gap: "Samples are being lost before they reach the receiver.",
  dropped: "The receiver is behind, and is dropping CPIs. Narrow the search or add --workers.",
  invalid: "The samples hold NaN or infinity.",
};
/** What status "unsynced" means, by what delays count from. */
const UNSYNCED = {
  start: 'Samples were lost uncounted, so timing is gone. Restart, or use radio.sync = "direct".',
  direct: "Searching for the direct path. Is the transmitter on, with the same waveform?",
  channel: "The reference channel is too weak, or misses some of the pulses.",
};
/** One spectrum covers only the first pulses of a CPI, so this many are averaged. */
const SPECTRA = 6;

async function ask(path, method = "GET") {
  const answer = await fetch(path, { method });
  if (!answer.ok) throw new TypeError(`${path}: ${answer.status}`);
  return answer.json();
}

function announce(text, tone) {
  const status = document.getElementById("status");
  if (status.textContent !== text) status.textContent = text;
  status.className = tone;
}

class LivePage {
  constructor(setup) {
    this.setup = setup;
    this.targets = new Map();
    this.chosen = null;
    this.map = null;
    this.marks = [];
    this.spectra = [];
    this.histories = { written: 0, at: -Infinity };
    this.state = { written: 0 };
    const third = setup.tracking ? "Acceleration" : "SNR";
    const headings = ["Range", "Velocity", ...(setup.array ? ["Azimuth"] : []), third, ""];
    this.table = new TargetTable(headings, (key) => this.choose(key));
    this.plan = null;
    this.details = new TargetPanels(false);
    this.colours = new Bokeh.LinearColorMapper({ palette: Bokeh.Palettes.Viridis.Viridis256 });
    const ring = { size: 18, fill_color: null, line_width: 2 };
    this.mapPanel = new Panel("map", "Range and velocity")
      .layer("power", "image", ["image", "x", "y", "dw", "dh"], { color_mapper: this.colours })
      .layer("profile", "line", ["x", "y"], { color: INK.estimate })
      .layer("detections", "scatter", ["x", "y", "line_color"], ring)
      .layer("labels", "text", ["x", "y", "text", "text_color"], {
        x_offset: 11,
        y_offset: -6,
        text_font_size: "13px",
        text_font_style: "bold",
      });
    this.colourBar = new Bokeh.ColorBar({ color_mapper: this.colours, width: 10, padding: 6 });
    this.mapPanel.plot.add_layout(this.colourBar, "right");
    this.mapPanel.holder.addEventListener("click", (event) => this.#chooseAt(event, this.mapPanel, this.marks));
    const next = document.getElementById("range");
    this.watches = setup.watched.map((range, n) => new WatchPanels(n, range, false, next));
    this.spectrogram = new SpectrogramPanel(false);
    this.motion = { written: 0, track: 0, at: -Infinity };
    this.hops = new Panel("hops", "Hop pattern").layer("tones", "scatter", ["x", "y"], {
      marker: "square",
      size: 3,
      color: INK.estimate,
    });
    this.spectrum = new Panel("spectrum", "Received spectrum")
      .layer("band", "quad", ["left", "right", "bottom", "top"], { color: INK.band, alpha: 0.5 })
      .layer("level", "line", ["x", "y"], { color: INK.estimate });
  }

  async start() {
    const { name, live, hops } = this.setup;
    document.title = `${name} · rsfsdr`;
    document.getElementById("name").textContent = name;
    const button = document.getElementById("pause");
    button.hidden = live;
    button.addEventListener("click", () => {
      // If the receiver has gone, the next poll says so.
      ask(this.state.paused ? "resume" : "pause", "POST").catch(() => {});
    });
    this.mapPanel.say("The map comes with the first usable CPI.");
    this.spectrum.say("No samples yet.");
    this.details.say("No target yet.");
    this.#drawHops(hops, "as planned for CPI 0");
    this.spectrogram.panel.say("No target yet.");
    const panels = [this.mapPanel, ...this.details.all, this.hops, this.spectrum];
    panels.push(this.spectrogram.panel, ...this.watches.flatMap((each) => each.all));
    await Promise.all(panels.map((panel) => panel.mount()));
  }

  get query() {
    return `state?after=${this.state.written}&map=${this.map?.cpi ?? ""}`;
  }

  update(state) {
    const moved = state.written !== this.state.written;
    this.state = state;
    const rows = unpackRows(state.rows);
    this.#remember(rows);
    if (!this.plan && rows.some(hasAzimuth)) this.#showPlan();
    if (state.map) this.map = decodedMap(state.map);
    if (state.hops) this.#drawHops(state.hops, `CPI ${fixed(state.map.cpi)}`);
    if (state.spectrum) this.#drawSpectrum(state.spectrum);
    const due = state.ended || performance.now() - this.histories.at > HISTORIES_MS;
    const histories = due && state.written !== this.histories.written;
    if (moved || state.map || histories) this.#drawTargets(histories);
    drawHealth(this.setup, state);
    announce(...situation(this.setup, state));
    const button = document.getElementById("pause");
    button.textContent = state.paused ? "Resume" : "Pause";
    button.disabled = state.ended;
  }

  choose(key) {
    this.chosen = key;
    this.#drawTargets(true);
    this.drawMotion();
  }

  /** These take the receiver's time, so they are asked for no more often than the histories. */
  async drawMotion() {
    const { written, ended } = this.state;
    const track = this.targets.get(this.chosen)?.at(-1).track ?? 0;
    const due = written !== this.motion.written && (ended || performance.now() - this.motion.at > HISTORIES_MS);
    if (!due && track === this.motion.track) return;
    this.motion = { written, track, at: performance.now() };
    const answer = await ask(`motion?track=${track}`).catch(() => null);
    answer?.watched.forEach((each, n) => this.watches[n].draw(each));
    if (answer?.spectrogram) this.spectrogram.draw(answer.spectrogram);
    else this.spectrogram.panel.say(answer ? "It takes a confirmed track." : "The receiver has gone.");
  }

  #remember(rows) {
    for (const [key, added] of byTarget(rows)) {
      const kept = this.targets.get(key) ?? [];
      // Inserting anew keeps the map in order of last sighting.
      this.targets.delete(key);
      this.targets.set(key, kept.concat(added).slice(-HISTORY));
    }
    for (const key of [...this.targets.keys()].slice(0, -MOST_TARGETS)) this.targets.delete(key);
  }

  /** Those in the last CPI, and those whose tracks coast. */
  #listed() {
    const { cpi, tracks = [] } = this.state.last ?? {};
    // The further parts of an object have its track's number, but no line of their own.
    const targets = [...this.targets].filter(([key, rows]) => key || !rows.at(-1).track);
    const keys = new Map(targets.map(([key, rows]) => [rows.at(-1).track, key]));
    const alive = new Set(tracks.map(({ id }) => keys.get(id)));
    return targets
      .filter(([key, rows]) => rows.at(-1).cpi === cpi || alive.has(key))
      .sort(([a], [b]) => a - b);
  }

  /** A target's line in the table: its latest detection or, with tracking, its track. */
  #entry(key, last) {
    const { cpi, time, notes, tracks } = this.state.last;
    const stale = last.cpi !== cpi;
    const words = stale ? [] : [...(notes[last.rank] ?? [])];
    if (last.wrong_peak >= DOUBT) words.unshift(`${fixed(100 * last.wrong_peak)}% doubt`);
    if (stale) words.unshift(`${measure(time - last.time, "s")} ago`);
    const acceleration = withBound(last.acceleration, last.acceleration_std, "m/s²");
    const track = this.setup.tracking && tracks.find(({ id }) => id === last.track);
    let cells = [
      withBound(last.range, last.range_std, "m"),
      withBound(last.velocity, last.velocity_std, "m/s"),
      this.setup.tracking ? acceleration : `${fixed(last.snr, 1)}\u00a0dB`,
    ];
    if (track) {
      const units = { range_m: "m", velocity_mps: "m/s", acceleration_mps2: "m/s²" };
      cells = Object.entries(units).map(([name, unit]) => withBound(track[name], track.std[name], unit));
    }
    if (this.setup.array) {
      const azimuth = track ? [track.azimuth_deg, track.azimuth_std_deg] : [last.azimuth, last.azimuth_std];
      cells.splice(2, 0, withBound(...azimuth, "°"));
    }
    if (!this.setup.tracking && Number.isFinite(last.acceleration)) words.push(acceleration);
    if (spreadOf(last)) words.push(`spread ${spreadOf(last)}`);
    return { key, label: labelOf(last), cells: [...cells, words.join(", ")], stale };
  }

  #drawTargets(histories) {
    const listed = this.#listed();
    const { cpi, originStd } = this.state.last ?? {};
    const present = listed.filter(([, rows]) => rows.at(-1).cpi === cpi);
    const strongestFirst = present.toSorted(([, a], [, b]) => b.at(-1).snr - a.at(-1).snr);
    if (!listed.some(([key]) => key === this.chosen)) {
      const confirmed = strongestFirst.find(([, rows]) => rows.at(-1).track);
      const [next] = confirmed ?? strongestFirst[0] ?? listed[0] ?? [this.chosen];
      histories ||= next !== this.chosen;
      this.chosen = next;
    }
    const entries = listed.map(([key, rows]) => this.#entry(key, rows.at(-1)));
    const sigma = this.setup.tracking ? "tracks ± σ" : "± σ, where σ = √CRLB";
    const hint = originStd ? `range zero ± ${measure(originStd, "m")}` : "click to choose";
    document.querySelector("#targets .note").textContent = `${sigma}; ${hint}`;
    this.table.draw(entries, this.chosen);
    document.getElementById("no-targets").hidden = entries.length > 0;
    const rows = this.targets.get(this.chosen);
    if (rows) {
      const gone = !listed.some(([key]) => key === this.chosen);
      const name = rows.at(-1).track ? `target ${rows.at(-1).track}` : "a new target";
      this.details.draw(rows, `${name}${gone ? " (gone)" : ""}`, { histories });
    }
    if (histories) this.histories = { written: this.state.written, at: performance.now() };
    if (this.map) this.#drawMap();
    if (this.plan) this.#drawPlan(listed);
  }

  #showPlan() {
    this.plan = new PlanPanel(false);
    const { panel } = this.plan;
    panel.holder.addEventListener("click", (event) => this.#chooseAt(event, panel, this.planMarks));
    this.plan.show();
  }

  #drawPlan(listed) {
    const { cpi, time, notes, tracks } = this.state.last;
    const since = time - Math.max(TRAIL_SECONDS, TRAIL_CPIS * this.setup.cpiSeconds);
    const recent = (rows) => rows.filter((row) => row.time >= since);
    const trails = tracks.map(({ id, range_m, std, azimuth_deg, azimuth_std_deg }) => {
      const [key, rows = []] = listed.find(([, rows]) => rows.at(-1).track === id) ?? [];
      const last = { range: range_m, range_std: std.range_m, azimuth: azimuth_deg, azimuth_std: azimuth_std_deg };
      const places = [...recent(rows).map(placeOfTrack), last];
      return { key, track: id, places, last, chosen: key === this.chosen };
    });
    const rows = recent([...this.targets.values()].flat());
    const untracked = rows.filter((row) => row.cpi === cpi && !row.track && row.wrong_peak < DOUBT);
    const ellipses = [...trails.map(({ track, last }) => ({ ...last, track })), ...untracked];
    this.uncalibrated ||= notes.some((words) => words.includes("uncalibrated"));
    this.plan.draw(rows, trails, ellipses, this.uncalibrated);
    const { x, y } = this.plan.layers.labels;
    this.planMarks = trails.map(({ key }, i) => ({ key, x: x[i], y: y[i] }));
  }

  #drawMap() {
    const { cpi, range, velocity, shape, decibels, detections } = this.map;
    const flat = shape[0] === 1;
    const columnOf = (x) => Math.floor(((x - range[0]) / (range[1] - range[0])) * shape[1]);
    const x = detections.range;
    const y = flat ? x.map((each) => decibels[columnOf(each)]) : detections.velocity;
    // A map can come a moment before the rows of its CPI.
    const found = [...this.targets.values()].flatMap((rows) => rows.filter((row) => row.cpi === cpi));
    const keys = [...x].map((_, rank) => found.find((row) => row.rank === rank)?.target);
    const numbers = keys.map((key) => `${this.targets.get(key)?.at(-1).track || ""}`);
    this.marks = keys.map((key, i) => ({ key, x: x[i], y: y[i] }));
    const [plain, marked] = flat ? [INK.text, INK.bound] : ["white", "#ff9d4d"];
    const colours = keys.map((key) => (key === this.chosen ? marked : plain));
    const layers = {
      detections: { x, y, line_color: colours },
      labels: { x, y, text: numbers, text_color: colours },
    };
    const [width, floor] = [range[1] - range[0], median(decibels)];
    const peak = Math.max(extent(decibels)[1], floor + 12);
    let yAxis = ["Velocity", "m/s", velocity];
    if (flat) {
      const centres = decibels.map((_, i) => range[0] + ((i + 0.5) * width) / shape[1]);
      layers.profile = { x: centres, y: decibels };
      yAxis = ["Power over the noise", "dB", [0, 1.15 * peak]];
    } else {
      const image = imageOf(this.map);
      const height = velocity[1] - velocity[0];
      layers.power = { image: [image], x: [range[0]], y: [velocity[0]], dw: [width], dh: [height] };
      this.colours.setv({ low: Math.floor(floor), high: 3 * Math.ceil(peak / 3) });
    }
    this.colourBar.visible = !flat;
    const note = `CPI ${fixed(cpi)}; ${flat ? "range only" : "dB over the noise"}`;
    this.mapPanel.draw(["Range", "m", range], yAxis, layers, note);
  }

  #chooseAt(event, panel, all) {
    const marks = all.filter((mark) => mark.key !== undefined);
    if (!marks.length) return;
    const { plot, xUnit, yUnit } = panel;
    const [x, y] = panel.pointOf(event);
    const [width, height] = [plot.x_range.span * xUnit.size, plot.y_range.span * yUnit.size];
    const distance = (mark) => Math.hypot((mark.x - x) / width, (mark.y - y) / height);
    this.choose(marks.sort((a, b) => distance(a) - distance(b))[0].key);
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
    this.spectrum.draw(xAxis, ["Level", "dB", limits], layers, "shaded: the hops");
  }
}

function labelOf(row) {
  return row.track || "new";
}

function decodedMap(map) {
  return {
    ...map,
    decibels: Float32Array.from(unpack(map.halfDecibels, Uint8Array), (half) => half / 2),
    detections: { range: unpack(map.detections.range), velocity: unpack(map.detections.velocity) },
  };
}

/** What is happening, in a sentence, and its tone. */
function situation({ cpiSeconds, sync, origin }, state) {
  const { ended, paused, receiving, last, written, silence, diagnosis } = state;
  const over = `The run has ended, after ${counted(written, "CPI")}.`;
  if (ended) return diagnosis ? [`${over} ${diagnosis}`, "poor"] : [over, "plain"];
  if (paused) return ["Paused.", "plain"];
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
  if (last.status !== "ok") return [TROUBLES[last.status], "poor"];
  if (last.warnings.includes("clipped")) return ["The samples clip. Lower the gain.", "poor"];
  if (last.warnings.includes("learning_clutter")) return ["Learning the clutter.", "fair"];
  if (!last.notes.length) return ["Receiving, but no echo stands out from the noise.", "fair"];
  const warnings = last.warnings.length ? ` Warnings: ${last.warnings.join(", ")}.` : "";
  return [`${counted(last.notes.length, "target")} in view.${warnings}`, warnings ? "fair" : "good"];
}

function drawHealth({ origin, cpis, live }, state) {
  const { last, written, statuses, warnings, speed, paused } = state;
  const show = (id, text, poor) =>
    Object.assign(document.getElementById(id), { textContent: text, className: poor ? "poor" : "" });
  show("cpis", fixed(written) + (cpis ? ` of ${fixed(cpis)}` : ""));
  // Any other status says nothing about the lock.
  if (last?.status === "ok") show("lock", origin === "start" ? "by count" : "locked");
  if (last?.status === "unsynced") show("lock", origin === "start" ? "lost" : "searching", true);
  const counts = { gaps: statuses.gap, drops: statuses.dropped, clipping: warnings.clipped };
  for (const [id, count] of Object.entries(counts)) {
    show(id, count ? counted(count, "CPI") : "none", count);
  }
  const pace = `${fixed(speed, twoDigits(speed))}× real time`;
  show("speed", speed && !paused ? pace : "–", live && !paused && speed && speed < 0.9);
}

async function watch() {
  const rest = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const page = new LivePage(await ask("setup"));
  await page.start();
  while (!page.state.ended) {
    // A hidden tab gets no frames, and so asks for nothing.
    await new Promise(requestAnimationFrame);
    const state = await ask(page.query).catch(() => null);
    if (state === null) {
      announce("The receiver does not answer. This is the last that it sent.", "poor");
      await rest(RETRY_MS);
    } else if (state.run !== page.setup.run) {
      location.reload();
      return;
    } else {
      const began = performance.now();
      page.update(state);
      await page.drawMotion();
      // Bokeh paints in the next frame.
      await new Promise(requestAnimationFrame);
      await rest(0);
      await rest(Math.min(Math.max(3 * (performance.now() - began), LEAST_REST_MS), MOST_REST_MS));
    }
  }
}

watch();
