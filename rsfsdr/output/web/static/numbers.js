// Unpacking what Python sends, and writing numbers in units that suit their size.
"use strict";

const PREFIXES = { "-3": "n", "-2": "µ", "-1": "m", 0: "", 1: "k", 2: "M", 3: "G" };
const LARGEST_PREFIX = { m: 1, "m/s": 1, "m/s²": 1, s: 0, Hz: 3 };

function unpack(text, Type = Float64Array) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Type(bytes.buffer);
}

/** One object per detection. Its fields are those of Row in estimates.py. */
function unpackRows({ columns, values }) {
  const numbers = unpack(values);
  const rows = [];
  for (let first = 0; first < numbers.length; first += columns.length) {
    rows.push(Object.fromEntries(columns.map((name, i) => [name, numbers[first + i]])));
  }
  return rows.filter((row) => Number.isFinite(row.time + row.range));
}

function hasVelocity(row) {
  return Number.isFinite(row.velocity) && row.velocity_std > 0;
}

/** The least and greatest of the finite values, or null. */
function extent(values) {
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  return low <= high ? [low, high] : null;
}

function median(values) {
  const sorted = Float64Array.from(values).filter(Number.isFinite).sort();
  return sorted[sorted.length >> 1];
}

/** The unit in which a magnitude reads from 0.2 to 20,000; the plain one wherever that will do. */
function unitFor(magnitude, base, before = null) {
  // A live axis near a boundary must not flip between two units. Time only grows.
  const near = [magnitude / 1.5, magnitude * 1.5];
  if (before && base !== "s" && near.some((each) => unitFor(each, base).name === before.name)) {
    return before;
  }
  let power = 0;
  if (base in LARGEST_PREFIX && magnitude > 0) {
    const most = base === "Hz" ? 2e3 : 2e4;
    while (magnitude / 1000 ** power >= most && power < LARGEST_PREFIX[base]) power++;
    while (magnitude / 1000 ** power < 0.2 && power > -3) power--;
  }
  return { size: 1000 ** power, name: PREFIXES[power] + base };
}

function fixed(value, places = 0) {
  if (!Number.isFinite(value)) return "–";
  if (Math.abs(value) >= 1e12) return value.toExponential(1);
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places };
  return value.toLocaleString("en-US", { ...digits, signDisplay: "negative" }).replace("-", "−");
}

/** The decimal places that show two digits of a positive value. */
function twoDigits(value) {
  return value > 0 ? Math.min(Math.max(1 - Math.floor(Math.log10(value)), 0), 9) : 2;
}

function measure(value, base, unit = unitFor(Math.abs(value), base)) {
  const scaled = value / unit.size;
  return `${fixed(scaled, twoDigits(Math.abs(scaled)))} ${unit.name}`;
}

/** Two digits of the bound, and the value to the same place. */
function withBound(value, std, base) {
  if (!Number.isFinite(value)) return "–";
  // Kilometres only if the bound is not lost among the decimals.
  const unit = unitFor(Math.min(Math.max(Math.abs(value), 100 * std), 1e4 * std + 1), base);
  const places = twoDigits(std / unit.size);
  const [middle, bound] = [value, std].map((each) => fixed(each / unit.size, places));
  // A narrow table may break the line before the sign, and nowhere else.
  return `${middle} ±\u00a0${bound}${base === "°" ? "" : "\u00a0"}${unit.name}`;
}

/** An object's RMS widths, or nothing for a point. */
function spreadOf({ range_spread, velocity_spread }) {
  const widths = [[range_spread, "m"], [velocity_spread, "m/s"]].filter(([width]) => width > 0);
  return widths.map(([width, base]) => measure(width, base).replace(" ", "\u00a0")).join(" × ");
}

function counted(count, noun) {
  return `${fixed(count)} ${noun}${count === 1 ? "" : "s"}`;
}
