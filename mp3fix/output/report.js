"use strict";
const { files, rules, about } = JSON.parse(document.getElementById("data").textContent);
const PAGE = 200;
// The most urgent is first.
const CONDITIONS = {
  "not-mpeg-audio": { name: "not MPEG audio", advice: "empty, an error page, or another format", colour: "error" },
  damaged: { name: "damaged", advice: "audio is gone: get another copy", colour: "error" },
  untidy: { name: "untidy", advice: "all the audio is there: a lossless repair tidies up", colour: "warning" },
  sound: { name: "sound", advice: "nothing to do", colour: "passed" },
};
const NOT_EXAMINED = { name: "not examined", colour: "info" };
const SEVERITIES = ["error", "warning", "info"];
const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");

// Strings become text nodes, so nothing from a file is ever parsed as markup.
function make(name, className, ...children) {
  const element = document.createElement(name);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function clock(seconds, digits) {
  const rounded = Number(seconds.toFixed(digits));
  const rest = (rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  const minutes = Math.floor(rounded / 60);
  if (minutes < 60) return `${minutes}:${rest}`;
  return `${count(Math.floor(minutes / 60))}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}

const duration = (seconds) => (seconds < 60 ? `${seconds.toFixed(seconds < 1 ? 3 : 1)} s` : clock(seconds, 0));

// A repair that could not bring the audio back is no plain success.
function colour(file) {
  if (!file.ok) return "error";
  return file.lost ? "warning" : "passed";
}

function showConditions() {
  for (const [key, { name, advice, colour }] of Object.entries(CONDITIONS).reverse()) {
    const total = files.filter((file) => file.condition === key).length;
    const tile = make("button", "", make("b", total ? colour : "faint", count(total)), name, make("small", "", advice));
    tile.title = "List these files";
    tile.addEventListener("click", () => {
      byId("status").value = byId("status").value === key ? "" : key;
      filter();
    });
    byId("conditions").append(tile);
    byId("condition-options").append(new Option(name, key));
  }
  byId("conditions").hidden = !files.some((file) => file.condition);
}

function showTotals() {
  const outcomes = new Map();
  let seconds = 0;
  for (const file of files) {
    const outcome = outcomes.get(file.outcome) ?? { files: 0, colour: "passed" };
    outcome.files += 1;
    if (colour(file) !== "passed") outcome.colour = colour(file);
    outcomes.set(file.outcome, outcome);
    seconds += file.audio ? file.audio[5] : 0;
  }
  const tile = (value, label, className) => byId("totals").append(make("div", "", make("b", className, value), label));
  tile(count(files.length), files.length === 1 ? "file" : "files");
  for (const [name, outcome] of outcomes) {
    tile(count(outcome.files), name, outcome.colour);
    byId("outcome").append(new Option(name));
  }
  tile(clock(seconds, 0), "of audio");
  const lossy = files.filter((file) => file.lost);
  const lost = lossy.reduce((sum, file) => sum + file.lost, 0);
  if (lossy.length) tile(duration(lost), `lost, in ${count(lossy.length)} ${lossy.length === 1 ? "file" : "files"}`, "error");
  byId("incomplete").hidden = !about.earlyEnd;
  if (about.earlyEnd) byId("incomplete").textContent = `${about.earlyEnd}: this report is incomplete.`;
  byId("about").textContent = `mp3fix ${about.version} ${about.command}. ${[about.summary, ...about.notices].join(" ")}`;
}

function showCodes() {
  const codes = new Map();
  for (const file of files) {
    for (const [code, severity] of new Map(file.findings ?? [])) {
      const entry = codes.get(code) ?? { code, severity, files: 0 };
      entry.files += 1;
      codes.set(code, entry);
    }
  }
  const rank = (entry) => SEVERITIES.indexOf(entry.severity);
  for (const { code, severity, files: total } of [...codes.values()].sort((a, b) => rank(a) - rank(b) || b.files - a.files)) {
    const rule = rules[code];
    const button = make("button", "", code);
    button.title = "List these files";
    button.addEventListener("click", () => {
      byId("code").value = code;
      filter();
      byId("files-heading").scrollIntoView();
    });
    const more = [rule.why, `Repair: ${rule.repair}`, ...(rule.source ? [`Source: ${rule.source}`] : [])];
    const meaning = make("details", "", make("summary", "", rule.rule), ...more.map((text) => make("p", "", text)));
    const cells = [make("td", "", button), make("td", severity, severity), make("td", "number", count(total)), make("td", "", meaning)];
    byId("codes").append(make("tr", "", ...cells));
    byId("code").append(new Option(code));
  }
  byId("by-code").hidden = codes.size === 0;
}

function strip(segments) {
  const element = make("div", "strip");
  const lost = segments.reduce((sum, [kind, start, end]) => sum + (kind === "damage" ? end - start : 0), 0);
  element.setAttribute("role", "img");
  element.setAttribute("aria-label", `Map by playing time: ${Math.round(lost / 10)}% lost`);
  for (const [kind, start, end] of segments) {
    const segment = make("i", kind);
    segment.style.left = `min(${start / 10}%, 100% - 3px)`;
    segment.style.width = `${(end - start) / 10}%`;
    element.append(segment);
  }
  return element;
}

function describe([version, layer, rate, channels, bitrate, seconds]) {
  return `MPEG-${version} Layer ${"I".repeat(layer)}, ${rate} Hz, ${channels === 1 ? "mono" : "2 channels"}, ${bitrate} kbit/s, ${clock(seconds, 0)}`;
}

function particulars(file) {
  const list = make("ul", "", make("li", "faint", file.audio ? describe(file.audio) : "No audio was read."));
  for (const [code, severity, offset, time, times, fixable, message, lost] of file.findings ?? []) {
    const notes = [`byte ${count(offset)}`, time === null ? "" : clock(time, 3), times > 1 ? `${count(times)} times` : "", fixable ? "fixable" : "", lost ? `${duration(lost)} lost` : ""];
    list.append(make("li", "", make("code", severity, code), ` ${message} `, make("span", "faint", `(${notes.filter(Boolean).join(", ")})`)));
  }
  for (const [code, message] of file.actions ?? []) list.append(make("li", "", make("code", "passed", code), ` ${message}`));
  return list;
}

function row(file) {
  const codes = [...new Set((file.findings ?? []).filter(([, severity]) => severity !== "info").map(([code]) => code))];
  const path = make("span", "path", file.path, make("code", "", codes.join(", ")));
  const picture = file.strip?.length ? strip(file.strip) : make("span", "faint", file.need ?? (file.audio ? describe(file.audio) : ""));
  const condition = CONDITIONS[file.condition] ?? NOT_EXAMINED;
  const outcome = make("b", condition.colour, condition.name);
  if (file.lost) outcome.append(make("span", "lost error", `${duration(file.lost)} lost`));
  if (about.command !== "validate") outcome.append(make("span", "outcome faint", file.outcome));
  const element = make("details", "file", make("summary", "", outcome, path, picture));
  element.addEventListener("toggle", () => element.append(particulars(file)), { once: true });
  return element;
}

// Only a page of rows is ever built at a time, which keeps the list quick for any number of files.
let matching = [];
function showMore() {
  const shown = byId("files").childElementCount;
  byId("files").append(...matching.slice(shown, shown + PAGE).map(row));
  byId("more").hidden = shown + PAGE >= matching.length;
}

const WANTED = {
  "": () => true,
  failed: (file) => !file.ok,
  lossy: (file) => file.lost,
  second: (file) => file.lost >= 1,
  flawed: (file) => file.strip,
  passed: (file) => file.ok,
  ...Object.fromEntries(Object.keys(CONDITIONS).map((key) => [key, (file) => file.condition === key])),
};
function filter() {
  const text = byId("search").value.toLowerCase();
  const code = byId("code").value;
  const wanted = WANTED[byId("status").value];
  const outcome = byId("outcome").value;
  const hasCode = (file) => !code || file.findings?.some(([found]) => found === code);
  matching = files.filter((file) => wanted(file) && (!outcome || file.outcome === outcome) && file.path.toLowerCase().includes(text) && hasCode(file));
  byId("matches").textContent = `${count(matching.length)} of ${count(files.length)}`;
  byId("files").replaceChildren();
  showMore();
}

// Empty files and error pages come first, then the other files that need another copy, by their loss.
function urgency(file) {
  if (file.need) return file.audio ? 1 : 0;
  if (file.condition === "sound") return file.strip ? 4 : 5;
  return file.condition === "untidy" ? 3 : 2;
}
files.sort((a, b) => urgency(a) - urgency(b) || (b.lost ?? 0) - (a.lost ?? 0));
showConditions();
showTotals();
showCodes();
filter();
for (const id of ["search", "status", "outcome", "code"]) byId(id).addEventListener("input", filter);
byId("more").addEventListener("click", showMore);
