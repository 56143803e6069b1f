// What both pages show of targets: the table to choose from, and the plots of the chosen one.
"use strict";

const QUANTITIES = { range: ["Range", "m"], velocity: ["Velocity", "m/s"] };
const NO_VELOCITY = "This run measures range only.";
/** How many estimates the zoom shows. */
const RECENT = 60;
/** From this chance of a wrong peak on, a detection is in doubt. */
const DOUBT = 0.01;

function byTarget(rows) {
  const targets = new Map();
  for (const row of rows) {
    if (!targets.has(row.target)) targets.set(row.target, []);
    targets.get(row.target).push(row);
  }
  return targets;
}

class TargetTable {
  constructor(headings, choose) {
    const table = element(document.querySelector("#targets .scroll"), "table");
    const head = element(element(table, "thead"), "tr");
    for (const heading of ["", ...headings]) element(head, "th", "", heading);
    this.body = element(table, "tbody");
    this.lines = new Map();
    this.choose = choose;
  }

  /** Lines stay in place from one update to the next, or a click on one would be lost. */
  draw(entries, chosen) {
    for (const [key, line] of this.lines) {
      if (entries.some((entry) => entry.key === key)) continue;
      line.remove();
      this.lines.delete(key);
    }
    for (const [n, { key, label, cells, stale }] of entries.entries()) {
      const line = this.lines.get(key) ?? this.#add(key, cells.length);
      if (this.body.rows[n] !== line) this.body.rows[n].before(line);
      line.querySelector("button").textContent = label;
      line.style.setProperty("--track", colourOf(Number(label)));
      cells.forEach((text, i) => (line.cells[i + 1].textContent = text));
      line.classList.toggle("stale", Boolean(stale));
      line.querySelector("button").setAttribute("aria-pressed", key === chosen);
    }
  }

  #add(key, cells) {
    const line = element(this.body, "tr");
    element(element(line, "td"), "button");
    for (let i = 0; i < cells; i++) element(line, "td");
    line.addEventListener("click", () => this.choose(key));
    this.lines.set(key, line);
    return line;
  }
}

class TargetPanels {
  constructor(zoomable) {
    const edges = { color: INK.text, line_dash: "dashed" };
    const series = (id, title) =>
      new Panel(id, title, zoomable)
        .layer("band", "quad", ["left", "right", "bottom", "top"], { color: INK.band })
        .layer("near", "line", ["x", "y"], edges)
        .layer("far", "line", ["x", "y"], edges)
        .layer("track", "line", ["x", "y"], { color: INK.text })
        .layer("estimates", "scatter", DOT_FIELDS, { line_width: 1.5 });
    this.panels = {
      zoom: new Panel("zoom", "Zoom", zoomable)
        .layer("outer", "patch", ["x", "y"], { color: INK.band, fill_alpha: 0.5 })
        .layer("inner", "patch", ["x", "y"], { color: INK.band, line_color: INK.good })
        .layer("estimates", "scatter", DOT_FIELDS, { line_width: 1.5 })
        .layer("latest", "scatter", ["x", "y"], { size: 12, fill_color: null, line_color: INK.text, line_width: 2 }),
      range: series("range", "Range"),
      velocity: series("velocity", "Velocity"),
      snr: series("snr", "SNR"),
      rangeDeviation: series("range-deviation", "Range error"),
      velocityDeviation: series("velocity-deviation", "Velocity error"),
    };
  }

  get all() {
    return Object.values(this.panels);
  }

  /** `rows` are one target's, oldest first, or with `mixed` those of any. Without `histories`,
   * only the SNR and the zoom are drawn. */
  draw(rows, name, { mixed = false, histories = true }) {
    const { zoom, snr } = this.panels;
    // Without a truth, deviations are the scatter about the target's own motion.
    const truth = rows.some((row) => Number.isFinite(row.range_error));
    const times = rows.map((row) => row.time);
    const time = ["Time", "s", around(times)];
    const spans = timeSpans(times);
    const levels = rows.map((row) => row.snr);
    snr.draw(time, ["SNR", "dB", around(levels, 6)], { estimates: dotsAt(times, levels, rows) }, name);
    for (const quantity of histories ? Object.keys(QUANTITIES) : []) {
      if (quantity === "velocity" && !rows.some(hasVelocity)) {
        this.panels.velocity.say(NO_VELOCITY);
        this.panels.velocityDeviation.say(NO_VELOCITY);
        continue;
      }
      this.#drawValues(quantity, rows, time, times, spans, mixed);
      this.#drawDeviations(quantity, rows, time, times, spans, truth);
    }
    zoom.title.textContent = mixed ? "Zoom" : `Zoom on ${name}`;
    if (mixed) zoom.say("Choose one target to see it against its CRLB ellipse.");
    else this.#drawZoom(rows.slice(-RECENT), truth);
  }

  say(text) {
    for (const panel of this.all) panel.say(text);
  }

  #drawValues(quantity, rows, time, x, spans, mixed) {
    const y = rows.map((row) => row[quantity]);
    const edge = (sign) => rows.map((row) => row[quantity] + sign * 2 * row[`${quantity}_std`]);
    const band = { ...spans, bottom: edge(-1), top: edge(1) };
    // One degenerate bound must not flatten the plot.
    const widths = rows.map((row) => (mixed ? NaN : row[`${quantity}_spread`]));
    const width = median(widths.map((each) => each || 0));
    const reach = Math.max(2 * median(rows.map((row) => row[`${quantity}_std`])) || 0, width);
    const limits = around((extent(y) ?? []).flatMap((value) => [value - reach, value + reach]));
    const layers = { band, estimates: dotsAt(x, y, rows) };
    let note = `band: ±2σ${reach < (limits[1] - limits[0]) / 80 ? ", thinner than the dots" : ""}`;
    if (!mixed && rows.at(-1).track) {
      layers.track = { x, y: rows.map((row) => row[`track_${quantity}`]) };
      note = `line: the track; ${note}`;
      if (width > 0) {
        const side = (sign) => ({ x, y: layers.track.y.map((value, i) => value + sign * widths[i]) });
        [layers.near, layers.far] = [side(-1), side(1)];
        note = `dashed: its spread; ${note}`;
      }
    }
    this.panels[quantity].draw(time, [...QUANTITIES[quantity], limits], layers, note);
  }

  #drawDeviations(quantity, rows, time, x, spans, truth) {
    const panel = this.panels[`${quantity}Deviation`];
    const y = rows.map((row) => row[`${quantity}_${truth ? "error" : "scatter"}`]);
    const stds = rows.map((row) => row[`${quantity}${truth ? "" : "_scatter"}_std`]);
    const [name, base] = QUANTITIES[quantity];
    panel.title.textContent = `${name} ${truth ? "error" : "scatter"}`;
    if (!y.some(Number.isFinite)) {
      panel.say("Scatter takes five to ten estimates.");
      return;
    }
    // One loose estimate that is inside its own wide band must not flatten the plot.
    const beyond = y.filter((value, i) => Math.abs(value) > 2 * stds[i]);
    const reach = Math.max(3 * median(stds) || 0, ...beyond.map(Math.abs));
    const band = { ...spans, bottom: stds.map((s) => -2 * s), top: stds.map((s) => 2 * s) };
    const axis = [truth ? "Error" : "Scatter", base, around([-reach, reach])];
    panel.draw(time, axis, { band, estimates: dotsAt(x, y, rows) });
    panel.note.textContent = `band: ±2σ; σ = ${measure(median(stds), base, panel.yUnit)}`;
  }

  #drawZoom(recent, truth) {
    const [kind, bound] = truth ? ["error", "std"] : ["scatter", "scatter_std"];
    const rows = recent.filter((row) => Number.isFinite(row[`range_${kind}`]));
    if (!rows.length) return this.panels.zoom.say("Scatter takes five to ten estimates.");
    // The bound changes from CPI to CPI, so one ellipse serves only if each dot is scaled to it.
    const fields = ["range_std", "velocity_std", "correlation"];
    const usual = Object.fromEntries(fields.map((field) => [field, median(rows.map((row) => row[field]))]));
    const offsets = (name) =>
      rows.map((row) => (row[`${name}_${kind}`] * usual[`${name}_std`]) / row[`${name}_${bound}`]);
    const axis = (quantity, values) => {
      const [title, base] = QUANTITIES[quantity];
      // A wrong peak would shrink the ellipse to a dot, so it is counted and not shown.
      const sizes = values.map(Math.abs);
      const far = 10 * median(sizes);
      const reach = Math.max(3 * usual[`${quantity}_std`], ...sizes.filter((size) => size <= far));
      return [`${title} − ${truth ? "truth" : "motion"}`, base, around([-reach, reach])];
    };
    const x = offsets("range");
    let y, yAxis, outline;
    if (hasVelocity(rows.at(-1))) {
      y = offsets("velocity");
      yAxis = axis("velocity", y);
      outline = (sigmas) => ellipse(usual, sigmas);
    } else {
      y = rows.map((row) => row.time);
      yAxis = ["Time", "s", around(y)];
      const [bottom, top] = yAxis[2];
      outline = (sigmas) => ({
        x: [-1, 1, 1, -1].map((side) => side * sigmas * usual.range_std),
        y: [bottom, bottom, top, top],
      });
    }
    const layers = {
      outer: outline(2),
      inner: outline(1),
      estimates: dotsAt(x, y, rows),
      latest: { x: x.slice(-1), y: y.slice(-1) },
    };
    const xAxis = axis("range", x);
    const beyond = (value, [, , [low, high]]) => value < low || value > high;
    const outside = x.filter((value, i) => beyond(value, xAxis) || beyond(y[i], yAxis)).length;
    const note = `${outside ? `${outside} off scale; ` : ""}CRLB at 1σ and 2σ`;
    this.panels.zoom.draw(xAxis, yAxis, layers, note);
  }
}

/** The stretch of time that each estimate's band covers. Where estimates are missing, none does. */
function timeSpans(times) {
  const steps = times.slice(1).map((time, i) => time - times[i]);
  const usual = median(steps.filter((step) => step > 0)) || 0;
  const half = (step) => (step > 0 && step < 2.9 * usual ? step : usual) / 2;
  return {
    left: times.map((time, i) => time - half(steps[i - 1])),
    right: times.map((time, i) => time + half(steps[i])),
  };
}

/** The points at this Mahalanobis distance, under the bound on range and velocity. */
function ellipse({ range_std, velocity_std, correlation }, sigmas) {
  const angles = Array.from({ length: 64 }, (_, i) => (2 * Math.PI * i) / 64);
  const tilt = Math.asin(Math.min(Math.max(correlation || 0, -1), 1));
  return {
    x: angles.map((angle) => sigmas * range_std * Math.cos(angle)),
    y: angles.map((angle) => sigmas * velocity_std * Math.sin(angle + tilt)),
  };
}
