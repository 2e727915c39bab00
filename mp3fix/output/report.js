"use strict";
const { files, rules, about } = JSON.parse(document.getElementById("data").textContent);
const PAGE = 200;
// Up to so many files, their folders are open from the start.
const FEW = 60;
// The most urgent is first.
const URGENCY = ["not-mpeg-audio", "damaged", "altered", "not-checked", "untidy", "sound"];
const SEVERITIES = ["error", "warning", "info"];
const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const sum = (list, value) => list.reduce((total, item) => total + (value(item) ?? 0), 0);
const nameOf = (condition) => about.conditions[condition][0];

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

const duration = (seconds) => (seconds < 60 ? `${seconds.toFixed(seconds < 1 ? 2 : 1)} s` : clock(seconds, 0));

function groupBy(list, key) {
  const groups = new Map();
  for (const item of list) {
    if (!groups.has(item[key])) groups.set(item[key], []);
    groups.get(item[key]).push(item);
  }
  return groups;
}

// A click on it sets a filter, and another clears it.
function tile(select, value, ...children) {
  const button = make("button", "", ...children);
  button.title = "List these files";
  button.addEventListener("click", () => {
    byId(select).value = byId(select).value === value ? "" : value;
    filter();
  });
  return button;
}

function showConditions() {
  const groups = groupBy(files, "condition");
  for (const [key, [name, meaning]] of Object.entries(about.conditions)) {
    const total = groups.get(key)?.length ?? 0;
    if (key === "not-checked" && !total) continue;
    byId("conditions").append(tile("status", key, make("b", total ? key : "faint", count(total)), name, make("small", "", meaning)));
    byId("condition-options").append(new Option(name, key));
  }
  byId("conditions").hidden = !isExamined;
}

// A repair that could not bring the audio back is no plain success.
function colour(group) {
  if (group.some((file) => !file.ok)) return "error";
  return group.some((file) => file.lost) ? "warning" : "done";
}

// Only the commands that do something to a file have outcomes.
function showOutcomes() {
  const groups = groupBy(files.filter((file) => file.outcome), "outcome");
  for (const [name, group] of groups) {
    byId("outcomes").append(tile("outcome", name, make("b", colour(group), count(group.length)), ` ${name}`));
    byId("outcome").append(new Option(name));
  }
  byId("outcomes").hidden = byId("outcome").hidden = groups.size === 0;
}

function showAbout() {
  const audio = clock(sum(files, (file) => file.audio?.[5]), 0);
  byId("about").textContent = `${plural(files.length, "file")} in ${plural(folders.size, "folder")}, with ${audio} of audio. mp3fix ${about.version} ${about.command}.`;
  byId("remarks").textContent = about.remarks.join(" ");
  byId("remarks").classList.toggle("caution", about.isShallow);
  byId("incomplete").hidden = !about.earlyEnd;
  if (about.earlyEnd) byId("incomplete").textContent = `${about.earlyEnd}: this report is incomplete.`;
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
  const lost = sum(segments, ([kind, start, end]) => (kind === "damage" ? end - start : 0));
  element.setAttribute("role", "img");
  element.setAttribute("aria-label", `Map by playing time: ${Math.round(lost / 10)}% lost`);
  for (const [kind, start, end] of segments) {
    const segment = make("i", `as-${kind}`);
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
  for (const [code, message] of file.actions ?? []) list.append(make("li", "", make("code", "done", code), ` ${message}`));
  return list;
}

function row(file) {
  const codes = [...new Set((file.findings ?? []).filter(([, severity]) => severity !== "info").map(([code]) => code))];
  const name = make("span", "path", file.name, make("code", "", codes.join(", ")));
  name.title = file.path;
  const picture = file.strip?.length ? strip(file.strip) : make("span", "faint", file.audio ? describe(file.audio) : "");
  const state = make("b", file.condition, isExamined ? nameOf(file.condition) : "");
  const loss = file.need?.replace(/^altered ?/, "") ?? (file.lost ? `${duration(file.lost)} lost` : "");
  if (loss) state.append(make("span", "lost", loss));
  if (file.outcome) state.append(make("span", "outcome faint", file.outcome));
  const element = make("details", "file", make("summary", "", state, name, picture));
  element.addEventListener("toggle", () => element.append(particulars(file)), { once: true });
  return element;
}

// Only a page of a list is ever built at a time, which keeps it quick for any number of folders and files.
function showPaged(parent, items, build, noun) {
  const more = make("button", "more");
  let shown = 0;
  function showPage() {
    more.before(...items.slice(shown, (shown += PAGE)).map(build));
    more.textContent = `Show more (${plural(items.length - shown, noun)} left)`;
    if (shown >= items.length) more.remove();
  }
  more.addEventListener("click", showPage);
  parent.append(more);
  showPage();
}

// Its totals are of all its files, whatever the filters show.
function folderRow([name, matching], isOpen) {
  const all = folders.get(name);
  const groups = groupBy(all, "condition");
  const totals = make("span", "totals");
  for (const key of URGENCY) {
    if (isExamined && groups.has(key)) totals.append(make("span", key, `${count(groups.get(key).length)} ${nameOf(key)}`), " ");
  }
  const lost = sum(all, (file) => file.lost);
  if (lost) totals.append(make("span", "error", `${duration(lost)} lost`));
  const size = (matching.length < all.length ? `${count(matching.length)} of ` : "") + plural(all.length, "file");
  const title = make("span", "", make("b", "path", name), " ", make("span", "size faint", size));
  const element = make("details", "folder", make("summary", "", title, totals));
  const fill = () => showPaged(element, matching, row, "file");
  if (isOpen) fill();
  else element.addEventListener("toggle", fill, { once: true });
  element.open = isOpen;
  return element;
}

// Empty files and error pages come first, then the other files that need another copy.
function urgency(file) {
  if (file.need) return file.audio ? 1 : 0;
  if (file.condition === "sound") return file.strip ? 4 : 5;
  return file.condition === "untidy" ? 3 : 2;
}

const byName = new Intl.Collator("en", { numeric: true }).compare;
const worstFile = (a, b) => urgency(a) - urgency(b) || (b.lost ?? 0) - (a.lost ?? 0);

// A folder weighs by the files that need another copy, then by its lost time, then by each lesser kind of fault.
function weights(group) {
  const filesAt = (...ranks) => sum(group, (file) => Number(ranks.includes(urgency(file))));
  return [filesAt(0, 1), sum(group, (file) => file.lost), filesAt(2), filesAt(3), filesAt(4)];
}
const worstFolder = ([, , a], [, , b]) => b.map((weight, index) => weight - a[index]).find(Boolean) ?? 0;

const WANTED = {
  "": () => true,
  flawed: (file) => file.strip,
  need: (file) => file.need,
  lossy: (file) => file.lost,
  second: (file) => file.lost >= 1,
  ...Object.fromEntries(URGENCY.map((key) => [key, (file) => file.condition === key])),
};
function filter() {
  const text = byId("search").value.toLowerCase();
  const code = byId("code").value;
  const wanted = WANTED[byId("status").value];
  const outcome = byId("outcome").value;
  const hasText = (file) => file.path.toLowerCase().includes(text) || file.folder.toLowerCase().includes(text);
  const hasCode = (file) => !code || file.findings?.some(([found]) => found === code);
  const matching = files.filter((file) => wanted(file) && (!outcome || file.outcome === outcome) && hasText(file) && hasCode(file));
  const shown = [...groupBy(matching, "folder")].map(([name, group]) => [name, group, weights(group)]);
  if (!byId("order").value) {
    shown.sort(worstFolder);
    for (const [, group] of shown) group.sort(worstFile);
  }
  byId("matches").textContent = `${count(matching.length)} of ${plural(files.length, "file")}, in ${plural(shown.length, "folder")}`;
  byId("folders").replaceChildren();
  showPaged(byId("folders"), shown, (folder) => folderRow(folder, matching.length <= FEW || shown.length === 1), "folder");
}

// Sorting is stable, so files and folders that weigh the same stay in the order of their names.
files.sort((a, b) => (a.folder === b.folder ? byName(a.name, b.name) : byName(a.folder, b.folder)));
const folders = groupBy(files, "folder");
// Undo and drop-backups do not look into a file.
const isExamined = about.command === "validate" || files.some((file) => file.condition !== "not-checked");
showAbout();
showConditions();
showOutcomes();
showCodes();
filter();
for (const id of ["search", "status", "outcome", "code", "order"]) byId(id).addEventListener("input", filter);
