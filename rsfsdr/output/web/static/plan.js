// The plan view of both pages: seen from above, with x to the right and y ahead, at equal scales.
"use strict";

/** Tracks take these in turn. None is the grey of a detection without a track. */
const TRACK_COLOURS = ["#14609e", "#c2570c", "#1b7a43", "#a3339b", "#8a6d00", "#00838f", "#c62f2f", "#5b4bc4"];
const UNCALIBRATED =
  "Uncalibrated: the channels' phases have not been measured, so every direction may be off by an " +
  "unknown angle. Ranges are not affected. Run rsfsdr calibrate --azimuth.";

function colourOf(track) {
  return track ? TRACK_COLOURS[(track - 1) % TRACK_COLOURS.length] : INK.other;
}

function hasAzimuth(row) {
  return Number.isFinite(row.azimuth);
}

/** A place is a range and an azimuth in degrees, with their standard deviations, as a row has. */
function placeOfTrack(row) {
  const fields = ["range", "range_std", "azimuth", "azimuth_std"];
  return Object.fromEntries(fields.map((field) => [field, row[`track_${field}`]]));
}

/** One without an azimuth gives NaN, which breaks a line. */
function pointsOf(places) {
  const along = (part) => places.map(({ range, azimuth }) => range * part(((azimuth ?? NaN) * Math.PI) / 180));
  return { x: along(Math.sin), y: along(Math.cos) };
}

/** At 2σ in range by 2σ in azimuth, so a wide one bends along its circle of range. */
function outlineOf({ range, range_std, azimuth, azimuth_std }) {
  const angles = Array.from({ length: 48 }, (_, i) => (2 * Math.PI * i) / 48);
  return angles.map((angle) => ({
    range: range + 2 * range_std * Math.cos(angle),
    azimuth: Math.min(Math.max(azimuth + 2 * azimuth_std * Math.sin(angle), -90), 90),
  }));
}

/** The columns of a glyph that has many lines, from items with `places` and a `track`. */
function linesOf(items) {
  const lines = items.map(({ places }) => pointsOf(places));
  const color = items.map(({ track }) => colourOf(track));
  return { xs: lines.map(({ x }) => x), ys: lines.map(({ y }) => y), color };
}

class PlanPanel {
  constructor(zoomable) {
    const [dots, lines] = [["x", "y", "color"], ["xs", "ys", "color"]];
    this.panel = new Panel("plan", "Seen from above", zoomable)
      .layer("sensor", "scatter", ["x", "y"], { marker: "triangle", size: 13, color: INK.text })
      .layer("arcs", "multi_line", lines, { line_dash: "dashed", line_width: 1.5 })
      .layer("doubtful", "scatter", dots, { marker: "x", size: 7, alpha: 0.6 })
      .layer("detections", "scatter", dots, { size: 4, fill_alpha: 0.35, line_alpha: 0 })
      .layer("trails", "multi_line", [...lines, "line_width"], { line_join: "round" })
      .layer("ellipses", "patches", lines, { fill_alpha: 0.2 })
      .layer("heads", "scatter", dots, { size: 14, fill_alpha: 0, line_width: 2 })
      .layer("labels", "text", [...dots, "text"], {
        x_offset: 9,
        y_offset: -7,
        text_font_size: "14px",
        text_font_style: "bold",
        background_fill_color: "white",
        background_fill_alpha: 0.8,
      });
    const { plot, box } = this.panel;
    this.key = element(box, "p", "words note");
    this.caution = element(box, "p", "words caution");
    for (const tool of plot.toolbar.tools) if ("match_aspect" in tool) tool.match_aspect = true;
    for (const size of [plot.properties.inner_width, plot.properties.inner_height]) {
      size.change.connect(() => this.#fit());
    }
    this.ticker = new Bokeh.SingleIntervalTicker({ interval: 1 });
    for (const each of [...plot.axes, ...plot.grids]) each.ticker = this.ticker;
    this.reach = [0, 0];
  }

  async show() {
    document.body.classList.add("planned");
    this.panel.box.hidden = false;
    await this.panel.mount();
    this.#fit();
  }

  /** `rows` are detections. Each of `tracks` has its number in `track`, the `places` of its trail
   * up to its `last`, and whether it is `chosen`. `ellipses` are places with a `track`. */
  draw(rows, tracks, ellipses, uncalibrated) {
    const seen = rows.filter(hasAzimuth);
    const doubtful = seen.filter((row) => row.wrong_peak >= DOUBT);
    const dots = (some) => ({ ...pointsOf(some), color: some.map(({ track }) => colourOf(track)) });
    const arcs = tracks.filter(({ last }) => !hasAzimuth(last)).map(({ track, last }) => ({
      track,
      places: Array.from({ length: 61 }, (_, i) => ({ range: last.range, azimuth: 3 * i - 90 })),
    }));
    const ends = tracks.map(({ track, last }) => ({ ...last, track }));
    const labels = ends.map((end) => ({ ...end, azimuth: end.azimuth || 0 }));
    const outlines = ellipses.filter(hasAzimuth).map((each) => ({ ...each, places: outlineOf(each) }));
    this.layers = {
      sensor: { x: [0], y: [0] },
      arcs: linesOf(arcs),
      doubtful: dots(doubtful),
      detections: dots(seen.filter((row) => !(row.wrong_peak >= DOUBT))),
      trails: { ...linesOf(tracks), line_width: tracks.map(({ chosen }) => (chosen ? 2.5 : 1.2)) },
      ellipses: linesOf(outlines),
      heads: dots(ends.filter(hasAzimuth)),
      labels: { ...dots(labels), text: labels.map(({ track }) => `${track}`) },
    };
    const { x, y } = pointsOf([...seen, ...labels, ...tracks.flatMap(({ places }) => places)]);
    this.reach = [x, y].map((values, axis) => {
      const needed = extent(values.map(Math.abs))?.[1] ?? this.reach[axis] / 1.15;
      // A live view stays still until its contents leave it, or fill less than half of it.
      return needed < this.reach[axis] && needed > this.reach[axis] / 2 ? this.reach[axis] : 1.15 * needed;
    });
    const key = ["▲ the sensor", "line: a track, up to its ring", "dots: detections", "ellipses: 2σ"];
    if (doubtful.length) key.push("×\u00a0doubtful: it may be elsewhere");
    if (arcs.length) key.push("dashed: direction unknown");
    this.key.textContent = key.join("; ");
    this.caution.textContent = uncalibrated ? UNCALIBRATED : "";
    this.#fit();
  }

  /** Bokeh keeps an aspect only for limits of its own choice, which would move with every CPI. */
  #fit() {
    if (!this.layers || !this.panel.view) return;
    const { width, height } = this.panel.view.frame.bbox;
    if (width < 50 || height < 50) return;
    // The margins, in pixels, leave room for the sensor's mark and for the numbers.
    const [side, ahead] = this.reach;
    const perPixel = Math.max(side / (width / 2 - 12), ahead / (height - 30)) || 1;
    const [half, top] = [(perPixel * width) / 2, perPixel * (height - 14)];
    const size = Math.max(half, top);
    // The same steps on both axes make the grid square.
    const interval = (100 * perPixel) / unitFor(size, "m", this.panel.xUnit).size;
    const power = 10 ** Math.floor(Math.log10(interval));
    this.ticker.interval = power * [5, 2, 1].find((step) => step * power <= 1.001 * interval);
    const xAxis = ["x, to the right", "m", [-half, half], size];
    this.panel.draw(xAxis, ["y, ahead", "m", [-14 * perPixel, top], size], this.layers);
  }
}
