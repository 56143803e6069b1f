// A Bokeh plot in a captioned box. It takes SI values, and picks its own units.
"use strict";

const INK = {
  estimate: "#14609e",
  band: "#c5def2",
  bound: "#c2570c",
  other: "#9aa5b1",
  text: "#3e4c59",
  rule: "#e4e7eb",
  good: "#7fb5dd",
  bad: "#c62f2f",
};
const X_FIELDS = ["x", "xs", "left", "right", "dw"];
const Y_FIELDS = ["y", "ys", "y1", "y2", "bottom", "top", "dh"];

/** Text only ever enters a page through here or through textContent, so it stays text. */
function element(parent, tag, className = "", text = "") {
  const child = Object.assign(document.createElement(tag), { className, textContent: text });
  return parent.appendChild(child);
}

/** Limits that hold the values with a margin, and are at least `least` apart. */
function around(values, least = 0) {
  const [low, high] = extent(values) ?? [0, 1];
  const half = Math.max(0.56 * (high - low), least / 2) || Math.abs(low) / 100 || 1;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

const DOT_FIELDS = ["x", "y", "size", "color", "marker"];

/** A mark for each of these rows, in its track's colour. One that is in doubt is a cross. */
function dotsAt(x, y, rows) {
  const size = x.length < 100 ? 4 : x.length < 1500 ? 2 : 1;
  const doubts = rows.map((row) => row.wrong_peak >= DOUBT);
  return {
    x,
    y,
    size: doubts.map((doubt) => (doubt ? 9 : size)),
    color: rows.map((row) => colourOf(row.track)),
    marker: doubts.map((doubt) => (doubt ? "x" : "circle")),
  };
}

class Panel {
  /** Fills the <figure> of this id. A zoomable one gets Bokeh's toolbar. */
  constructor(id, title, zoomable = false) {
    this.box = document.getElementById(id);
    const caption = element(this.box, "figcaption");
    this.title = element(caption, "h2", "", title);
    this.note = element(caption, "span", "note");
    this.holder = element(this.box, "div", "plot");
    this.notice = element(this.box, "p", "notice");
    this.sources = {};
    // A finger must scroll the page, not drag a box.
    const tools = zoomable && matchMedia("(pointer: fine)").matches;
    this.plot = Bokeh.Plotting.figure({
      name: id,
      sizing_mode: "stretch_both",
      x_range: [0, 1],
      y_range: [0, 1],
      tools: tools ? "box_zoom,reset,save" : "",
      toolbar_location: tools ? "right" : null,
      min_border_left: 58,
      min_border_right: 12,
      outline_line_color: INK.rule,
    });
    this.plot.toolbar.setv({ logo: null, autohide: true });
    for (const axis of this.plot.axes) {
      axis.setv({
        formatter: new Bokeh.BasicTickFormatter({ use_scientific: false }),
        axis_label_text_font_style: "normal",
        axis_label_text_font_size: "12px",
        axis_label_text_color: INK.text,
        axis_label_standoff: 3,
        major_label_text_color: INK.text,
        axis_line_color: null,
        major_tick_line_color: INK.other,
        major_tick_in: 0,
        major_tick_out: 4,
        minor_tick_line_color: null,
      });
      axis.ticker.desired_num_ticks = 4;
    }
    this.plot.grid.grid_line_color = INK.rule;
  }

  /** Adds a Bokeh glyph whose coordinates `draw` will supply under this name. */
  layer(name, glyph, fields, style) {
    const data = Object.fromEntries(fields.map((field) => [field, []]));
    const source = new Bokeh.ColumnDataSource({ name: `${this.box.id}.${name}`, data });
    const columns = Object.fromEntries(fields.map((field) => [field, { field }]));
    this.plot[glyph]({ ...columns, source, ...style });
    this.sources[name] = source;
    return this;
  }

  async mount() {
    this.view = await Bokeh.Plotting.show(this.plot, this.holder);
  }

  /** An axis is [title, SI unit, limits], and perhaps the size to pick its unit by. Layers that are
   * left out are emptied. */
  draw(xAxis, yAxis, layers, note = "") {
    this.xUnit = this.#scale(this.plot.xaxes[0], this.plot.x_range, xAxis, this.xUnit);
    this.yUnit = this.#scale(this.plot.yaxes[0], this.plot.y_range, yAxis, this.yUnit);
    for (const [name, source] of Object.entries(this.sources)) {
      if (layers[name] || source.get_length()) this.fill(name, layers[name]);
    }
    this.note.textContent = note;
    this.say("");
  }

  /** Sets one layer, in the units of the last `draw`. */
  fill(name, layer) {
    const source = this.sources[name];
    const columns = Object.keys(source.data).map((field) => {
      const values = layer?.[field] ?? [];
      const unit = X_FIELDS.includes(field) ? this.xUnit : Y_FIELDS.includes(field) && this.yUnit;
      const scaled = (line) => Float64Array.from(line, (value) => value / unit.size);
      if (field === "xs" || field === "ys") return [field, values.map(scaled)];
      return [field, unit ? scaled(values) : values];
    });
    source.data = Object.fromEntries(columns);
  }

  /** Puts words in place of the plot, until the next `draw`. */
  say(text) {
    this.notice.textContent = text;
    this.box.classList.toggle("empty", text !== "");
    if (text) this.note.textContent = "";
  }

  /** Where a click fell, in SI units. */
  pointOf(event) {
    const corner = this.holder.getBoundingClientRect();
    const { x_scale, y_scale } = this.view.frame;
    return [
      x_scale.invert(event.clientX - corner.left) * this.xUnit.size,
      y_scale.invert(event.clientY - corner.top) * this.yUnit.size,
    ];
  }

  #scale(axis, range, [title, base, limits, size], before) {
    const unit = unitFor(size ?? Math.max(...limits.map(Math.abs)), base, before);
    const [start, end] = limits.map((limit) => limit / unit.size);
    axis.axis_label = unit.name ? `${title} (${unit.name})` : title;
    range.setv({ start, end, reset_start: start, reset_end: end });
    return unit;
  }
}
