// The live page. It asks for what is new, draws it, rests, and asks again.
"use strict";

/** The page rests three times as long as it drew, within these limits, to spare the processor. */
const [LEAST_REST_MS, MOST_REST_MS] = [250, 1000];
/** Range and velocity against time are half of the drawing, and no one aims by them. */
const HISTORIES_MS = 1000;
const RETRY_MS = 1000;
/** The plan view's trails last for the longer of these. */
const [TRAIL_SECONDS, TRAIL_CPIS] = [5, 30];

/** Null if the server does not answer. Without a cache, one tab's request waits for no other's. */
async function ask(path, method = "GET") {
  try {
    const answer = await fetch(path, { method, cache: "no-store" });
    return answer.ok ? await answer.json() : null;
  } catch {
    return null;
  }
}

function rest(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

class LivePage {
  constructor(setup) {
    this.setup = setup;
    this.state = { written: 0 };
    this.histories = { written: 0, at: -Infinity };
    this.motion = { written: 0, track: 0, at: -Infinity };
    this.roster = new Roster(setup, (key) => this.choose(key));
    this.plan = null;
    this.map = new MapPanel();
    this.#chooseByClick(this.map.panel, () => this.map.marks);
    const next = document.getElementById("choice");
    this.watches = setup.watched.map((range, n) => new WatchPanels(n, range, false, next));
    this.details = new TargetPanels(false);
    this.spectrogram = new SpectrogramPanel(false);
    this.health = new HealthPanels(setup);
    this.unmounted = new Set([
      ...[this.map.panel, this.spectrogram.panel, this.health.hops, this.health.spectrum],
      ...[this.details, ...this.watches].flatMap((each) => each.all),
    ]);
  }

  async start() {
    const { name } = this.setup;
    document.title = `${name} · rsfsdr`;
    document.getElementById("name").textContent = name;
    const clicks = {
      pause: () => ask(this.state.paused ? "resume" : "pause", "POST"),
      unpin: () => this.choose(null),
      "to-scene": () => this.#open("scene"),
      "to-health": () => this.#open("health"),
    };
    for (const [id, act] of Object.entries(clicks)) document.getElementById(id).addEventListener("click", act);
    this.details.say("No target yet.");
    this.spectrogram.panel.say("No target yet.");
    this.roster.draw();
    await this.#open(history.state?.view ?? "scene");
  }

  get query() {
    const spectrum = Number(this.view === "health");
    return `state?after=${this.state.written}&map=${this.map.map?.cpi ?? ""}&spectrum=${spectrum}`;
  }

  update(state) {
    // A poll's answer can be overtaken by the last words, and those repeat the rows.
    if (this.state.ended && !state.watched) return;
    const seen = this.state.last?.cpi ?? -Infinity;
    const rows = unpackRows(state.rows).filter((row) => row.cpi > seen);
    const [moved, chosen] = [state.written !== this.state.written, this.roster.chosen];
    this.state = state;
    this.roster.take(rows, state.last);
    this.placed ||= rows.some(hasAzimuth);
    if (state.map) this.map.take(state.map);
    state.watched?.forEach((each, n) => this.watches[n].draw(each));
    this.health.draw(state);
    const due = state.ended || performance.now() - this.histories.at > HISTORIES_MS;
    const histories = chosen !== this.roster.chosen || (due && state.written !== this.histories.written);
    if (moved || state.map || histories) this.#drawTargets(histories);
    this.#tell(!state.ended, ...situation(this.setup, state, this.roster.inView));
  }

  lose() {
    if (!this.state.ended) this.#tell(false, "The receiver does not answer. This is the last that it sent.", "poor");
  }

  choose(key) {
    this.roster.pin(key);
    this.#drawTargets(true);
    this.drawMotion();
  }

  /** These take the receiver's time, so they are asked for no more often than the histories. */
  async drawMotion() {
    const [{ written, ended }, { track }] = [this.state, this.roster];
    const due = written !== this.motion.written && (ended || performance.now() - this.motion.at > HISTORIES_MS);
    if (this.view !== "scene" || (!due && track === this.motion.track)) return;
    this.motion = { written, track, at: performance.now() };
    const answer = await ask(`motion?track=${track}`);
    if (track !== this.roster.track) return;
    answer?.watched.forEach((each, n) => this.watches[n].draw(each));
    // The picture of a target that has left, or from a receiver that has, stays.
    if (answer?.spectrogram) {
      this.spectrogram.draw(answer.spectrogram);
      this.pictured = track;
    } else if (track !== this.pictured) {
      const lacking = track ? "Its echoes are no longer kept." : "It takes a confirmed track.";
      this.spectrogram.panel.say(answer ? lacking : "The receiver has gone.");
      this.pictured = null;
    }
  }

  #tell(running, text, tone) {
    announce(text, tone);
    this.health.count(this.state, running);
    const button = document.getElementById("pause");
    button.textContent = this.state.paused ? "Resume" : "Pause";
    button.hidden = this.setup.live || !running;
  }

  /** A plot is laid out and painted only once its view has been opened. */
  async #open(view) {
    keep({ view });
    document.body.dataset.view = this.view = view;
    for (const button of document.querySelectorAll("nav button")) {
      button.setAttribute("aria-pressed", button.id === `to-${view}`);
    }
    const shown = [...this.unmounted].filter(({ box }) => box.offsetParent);
    for (const panel of shown) this.unmounted.delete(panel);
    await Promise.all(shown.map((panel) => panel.mount()));
    if (!this.state.last) return;
    this.#drawTargets(true);
    this.drawMotion();
  }

  #drawTargets(histories) {
    const { rows, track, chosen } = this.roster;
    if (this.view === "scene") {
      if (this.placed) this.#drawPlan();
      this.map.draw(this.roster);
    }
    this.roster.draw();
    if (rows) this.details.draw(rows, nameOf(track).toLowerCase(), { histories });
    else if (chosen !== null) this.details.say("Its estimates are no longer kept.");
    if (histories) this.histories = { written: this.state.written, at: performance.now() };
  }

  #drawPlan() {
    if (!this.plan) {
      this.plan = new PlanPanel(false);
      this.#chooseByClick(this.plan.panel, () => this.planMarks);
      this.plan.show();
    }
    const { listed, targets, chosen } = this.roster;
    const { cpi, time, notes, tracks } = this.state.last;
    const since = time - Math.max(TRAIL_SECONDS, TRAIL_CPIS * this.setup.cpiSeconds);
    const recent = (rows) => rows.filter((row) => row.time >= since);
    const trails = tracks.map(({ id, range_m, std, azimuth_deg, azimuth_std_deg }) => {
      const [key, rows = []] = listed.find(([, rows]) => rows.at(-1).track === id) ?? [];
      const last = { range: range_m, range_std: std.range_m, azimuth: azimuth_deg, azimuth_std: azimuth_std_deg };
      const places = [...recent(rows).map(placeOfTrack), last];
      return { key, track: id, places, last, chosen: key === chosen };
    });
    const rows = recent([...targets.values()].flat());
    const untracked = rows.filter((row) => row.cpi === cpi && !row.track && row.wrong_peak < DOUBT);
    const ellipses = [...trails.map(({ track, last }) => ({ ...last, track })), ...untracked];
    this.uncalibrated ||= notes.some((words) => words.includes("uncalibrated"));
    this.plan.draw(rows, trails, ellipses, this.uncalibrated);
    const { x, y } = this.plan.layers.labels;
    this.planMarks = trails.map(({ key }, i) => ({ key, x: x[i], y: y[i] }));
  }

  #chooseByClick(panel, marksOf) {
    panel.holder.addEventListener("click", (event) => {
      const marks = marksOf().filter((mark) => mark.key !== undefined);
      if (!marks.length) return;
      const { plot, xUnit, yUnit } = panel;
      const [x, y] = panel.pointOf(event);
      const [width, height] = [plot.x_range.span * xUnit.size, plot.y_range.span * yUnit.size];
      const distance = (mark) => Math.hypot((mark.x - x) / width, (mark.y - y) / height);
      this.choose(marks.sort((a, b) => distance(a) - distance(b))[0].key);
    });
  }
}

/** The server's last words, which reach a hidden tab too. See ending.py. */
async function lastWords(run) {
  for (;;) {
    const state = await ask("end");
    if (state?.run === run) return state;
    await rest(RETRY_MS);
  }
}

async function watch() {
  const setup = await ask("setup");
  if (!setup) return announce("The receiver does not answer. Reload to try again.", "poor");
  const page = new LivePage(setup);
  const [started, last] = [page.start(), lastWords(setup.run)];
  Promise.all([last, started]).then(([state]) => {
    page.update(state);
    page.drawMotion();
  });
  await started;
  for (;;) {
    // A hidden tab gets no frames, and so asks for nothing.
    await new Promise(requestAnimationFrame);
    // After the end, only to see whether another run has taken the port.
    const { ended } = page.state;
    const state = await ask(ended ? "setup" : page.query);
    if (state && state.run !== setup.run) return location.reload();
    if (!state || ended) {
      page.lose();
      await rest(RETRY_MS);
      continue;
    }
    const began = performance.now();
    page.update(state);
    await page.drawMotion();
    // Bokeh paints in the next frame.
    await new Promise(requestAnimationFrame);
    await rest(0);
    await rest(Math.min(Math.max(3 * (performance.now() - began), LEAST_REST_MS), MOST_REST_MS));
  }
}

watch();
