// The live page's map of power over range and velocity, with a ring round each detection.
"use strict";

/** In pixels. A ring is clear of the spot in it. */
const [RING, CHOSEN_RING] = [22, 30];

class MapPanel {
  constructor() {
    this.colours = new Bokeh.LinearColorMapper({ palette: Bokeh.Palettes.Viridis.Viridis256 });
    const ring = ["x", "y", "size", "line_width"];
    // No one colour shows on both ends of the palette, so a white ring lies on a wider black one.
    this.panel = new Panel("map", "Range and velocity")
      .layer("power", "image", ["image", "x", "y", "dw", "dh"], { color_mapper: this.colours })
      .layer("profile", "line", ["x", "y"], { color: INK.estimate })
      .layer("casings", "scatter", ring, { fill_color: null, line_color: "black" })
      .layer("detections", "scatter", ring, { fill_color: null, line_color: "white" })
      .layer("labels", "text", ["x", "y", "text", "text_color", "x_offset", "y_offset"], {
        text_align: "center",
        text_baseline: "middle",
        text_font_size: "14px",
        text_font_style: "bold",
        background_fill_color: "white",
        padding: 2,
        border_radius: 3,
      });
    this.bar = new Bokeh.ColorBar({ color_mapper: this.colours, width: 10, padding: 6 });
    this.panel.plot.add_layout(this.bar, "right");
    this.panel.say("The map comes with the first usable CPI.");
    this.map = null;
    this.marks = [];
  }

  take(map) {
    const image = imageOf(map);
    const floor = median(image);
    const [x, y] = [unpack(map.detections.range), unpack(map.detections.velocity)];
    this.map = { ...map, image, floor, peak: Math.max(extent(image)[1], floor + 12), x, y };
  }

  draw(roster) {
    if (!this.map) return;
    const { cpi, range, velocity, shape, image, floor, peak, x } = this.map;
    const [flat, width, height] = [shape[0] === 1, range[1] - range[0], velocity[1] - velocity[0]];
    const y = flat ? x.map((each) => image[Math.floor(((each - range[0]) / width) * shape[1])]) : this.map.y;
    const top = flat ? 1.15 * peak : velocity[1];
    const limits = [flat ? 0 : velocity[0], top];
    // A map can come a moment before the rows of its CPI.
    const found = [...roster.targets.values()].flatMap((rows) => rows.filter((row) => row.cpi === cpi));
    this.marks = [...x].map((_, rank) => {
      const key = found.find((row) => row.rank === rank)?.target;
      const chosen = key === roster.chosen;
      const track = key && roster.targets.get(key).at(-1).track;
      return { key, track, x: x[rank], y: y[rank], size: chosen ? CHOSEN_RING : RING, line: chosen ? 3.5 : 1.5 };
    });
    const rings = (wider) => ({
      x,
      y,
      size: this.marks.map(({ size }) => size),
      line_width: this.marks.map(({ line }) => line + wider),
    });
    const numbered = this.marks.filter(({ track }) => track);
    const column = (of) => numbered.map(of);
    // Near an edge, a number goes on the ring's inner side.
    const beside = ({ size }, value, [low, high]) => (value - low < 0.85 * (high - low) ? 1 : -1) * (size / 2 + 6);
    const labels = {
      x: column(({ x }) => x),
      y: column(({ y }) => y),
      text: column(({ track }) => `${track}`),
      text_color: column(({ track }) => colourOf(track)),
      x_offset: column((mark) => beside(mark, mark.x, range)),
      y_offset: column((mark) => -beside(mark, mark.y, limits)),
    };
    const layers = { casings: rings(3), detections: rings(0), labels };
    if (flat) {
      const centres = Array.from(image, (_, i) => range[0] + ((i + 0.5) * width) / shape[1]);
      layers.profile = { x: centres, y: image };
    } else {
      layers.power = { image: [image], x: [range[0]], y: [velocity[0]], dw: [width], dh: [height] };
      this.colours.setv({ low: Math.floor(floor), high: 3 * Math.ceil(peak / 3) });
    }
    this.bar.visible = !flat;
    const yAxis = flat ? ["Power over the noise", "dB", limits] : ["Velocity, + is away", "m/s", limits];
    const note = `${flat ? "range only" : "dB over the noise"}; CPI ${fixed(cpi)}`;
    this.panel.draw(["Range", "m", range], yAxis, layers, note);
  }
}
