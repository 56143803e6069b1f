// The live page's targets: their rows, which one is chosen, and their table with its warnings.
"use strict";

/** Estimates kept of each target, and targets kept. */
const [HISTORY, MOST_TARGETS] = [400, 128];
/** What may last for one CPI stays this long, so that it can be read. */
const READING_MS = 8000;

/** What outlasts a reload of this tab. */
function keep(values) {
  history.replaceState({ ...history.state, ...values }, "");
}

function nameOf(track) {
  return track ? `Target ${track}` : "A new target";
}

class Roster {
  constructor(setup, choose) {
    this.setup = setup;
    this.targets = new Map();
    this.listed = [];
    /** The user's choice, as its key and its track. Without one, the page chooses. */
    this.pinned = history.state?.run === setup.run ? history.state.pinned : null;
    this.chosen = this.pinned?.key ?? null;
    this.warnedAt = new Map();
    const third = setup.tracking ? "Acceleration" : "SNR";
    const headings = ["Range", "Velocity", ...(setup.array ? ["Azimuth"] : []), third, "", ""];
    this.table = new TargetTable(headings, choose);
    this.box = document.getElementById("targets");
    this.box.classList.toggle("array", setup.array);
    this.tallest = { height: 0, at: 0 };
  }

  get rows() {
    return this.targets.get(this.chosen);
  }

  get track() {
    return this.rows?.at(-1).track ?? this.pinned?.track ?? 0;
  }

  /** How many were seen in the last CPI. An object counts once, however many echoes it has. */
  get inView() {
    return this.listed.filter(([, rows]) => rows.at(-1).cpi === this.last.cpi).length;
  }

  /** With null, the page chooses again. */
  pin(key) {
    this.chosen = key;
    this.pinned = this.left = null;
    if (key !== null) this.pinned = { key, track: this.track };
    keep({ run: this.setup.run, pinned: this.pinned });
    this.#follow();
  }

  /** New rows, and what the server says of the last report. */
  take(rows, last) {
    this.last = last;
    for (const [key, added] of byTarget(rows)) {
      const kept = this.targets.get(key) ?? [];
      // Inserting anew keeps the map in order of last sighting.
      this.targets.delete(key);
      this.targets.set(key, kept.concat(added).slice(-HISTORY));
    }
    for (const key of [...this.targets.keys()].slice(0, -MOST_TARGETS)) {
      if (key !== this.chosen) this.targets.delete(key);
    }
    // The further parts of an object have its track's number, but no line of their own.
    const targets = [...this.targets].filter(([key, rows]) => key || !rows.at(-1).track);
    const keys = new Map(targets.map(([key, rows]) => [rows.at(-1).track, key]));
    const alive = new Set(last?.tracks.map(({ id }) => keys.get(id)));
    // Those in the last CPI, and those whose tracks coast; the new ones last.
    this.listed = targets
      .filter(([key, rows]) => rows.at(-1).cpi === last.cpi || alive.has(key))
      .sort(([a, first], [b, second]) => (first.at(-1).track || 1e9 + a) - (second.at(-1).track || 1e9 + b));
    this.#follow();
  }

  draw() {
    const entries = this.listed.map(([key, rows]) => this.#entry(key, rows.at(-1)));
    const { originStd } = this.last ?? {};
    const sigma = this.setup.tracking ? "tracks ± σ" : "± σ, where σ = √CRLB";
    const origin = originStd ? `; range zero ± ${measure(originStd, "m")}` : "";
    this.box.querySelector(".note").textContent = sigma + origin;
    this.table.draw(entries, this.chosen);
    document.getElementById("no-targets").hidden = entries.length > 0;
    this.#explain(entries.flatMap(({ warnings }) => warnings));
    this.#holdHeight();
    this.#drawChoice();
  }

  get #gone() {
    return !this.listed.some(([key]) => key === this.chosen);
  }

  /** Unless the user has chosen, a target that leaves gives way to the strongest. */
  #follow() {
    if (this.pinned || !this.#gone || !this.listed.length) return;
    const ends = this.listed.map(([key, rows]) => ({ key, ...rows.at(-1) }));
    const [next] = ends.sort((a, b) => b.cpi - a.cpi || !a.track - !b.track || b.snr - a.snr);
    if (this.track) this.left = this.track;
    this.chosen = next.key;
  }

  #drawChoice() {
    const line = document.getElementById("choice");
    const [title, words, button] = line.children;
    const gone = this.chosen !== null && this.#gone;
    title.textContent = this.chosen === null ? "No target yet" : nameOf(this.track) + (gone ? " is no longer seen" : "");
    let text = this.pinned ? "Your choice." : this.chosen === null ? "" : "Click a target to choose it.";
    if (this.left && !this.pinned) text = `${nameOf(this.left)} is no longer seen. ${text}`;
    if (gone) text = this.rows ? `Last seen ${measure(this.last.time - this.rows.at(-1).time, "s")} ago.` : "";
    if (this.rows?.some((row) => row.wrong_peak >= DOUBT)) text += " An estimate marked × is doubtful.";
    words.textContent = text;
    line.classList.toggle("caution", gone);
    line.style.setProperty("--track", colourOf(this.track));
    button.hidden = !this.pinned;
  }

  #explain(warnings) {
    const now = performance.now();
    for (const word of warnings) this.warnedAt.set(word, now);
    for (const [word, at] of this.warnedAt) if (now - at > READING_MS) this.warnedAt.delete(word);
    const lines = [...this.warnedAt.keys()].map((word) => [
      warnings.includes(word) ? word : `${word}, a moment ago`,
      this.setup.meanings[word],
    ]);
    drawMeanings(document.getElementById("warnings"), lines);
  }

  /** The table grows to show every line. It is slow to shrink, or what is under it would jump. */
  #holdHeight() {
    this.box.style.removeProperty("--held");
    const [height, at] = [this.box.offsetHeight, performance.now()];
    const room = `${this.box.offsetWidth} ${document.body.className}`;
    if (height >= this.tallest.height || at - this.tallest.at > READING_MS || room !== this.tallest.room) {
      this.tallest = { height, at, room };
    }
    this.box.style.setProperty("--held", `${this.tallest.height}px`);
  }

  /** A target's line in the table: its latest detection or, with tracking, its track. */
  #entry(key, last) {
    const { cpi, time, notes, tracks } = this.last;
    const stale = last.cpi !== cpi;
    const warnings = stale ? [] : [...(notes[last.rank] ?? [])];
    if (last.wrong_peak >= DOUBT) warnings.unshift("doubtful");
    const flags = warnings.map((word) => (word === "doubtful" ? `${fixed(100 * last.wrong_peak)}% ${word}` : word));
    const words = stale ? [`last seen ${measure(time - last.time, "s")} ago`] : [];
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
    if (!this.setup.tracking && Number.isFinite(last.acceleration)) words.push(`acceleration ${acceleration}`);
    if (spreadOf(last)) words.push(`spread ${spreadOf(last)}`);
    cells.push(words.join("; "), flags.join(", "));
    return { key, label: last.track || "new", cells, stale, warnings };
  }
}

/** Each line is a term and its meaning. They are left alone if they are the same, to be selectable. */
function drawMeanings(list, lines) {
  if (list.textContent === lines.flat().join("")) return;
  list.replaceChildren();
  for (const [term, meaning] of lines) {
    const line = element(list, "div");
    element(line, "dt", "", term);
    element(line, "dd", "", meaning);
  }
}
