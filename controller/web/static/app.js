// The dashboard. Names and messages come from users and devices, so they are only ever set as text.

import { BLUE, GREEN, GREY, ORANGE, chart, unzoom } from "./charts.js";

const $ = (id) => document.getElementById(id);
let status = null, device = null, fahrenheit = false;
const PAGE = 50, list = { offset: 0, sort: "name", descending: false };
let kept = {};

function element(name, ...children) {
  const node = document.createElement(name);
  node.append(...children);
  return node;
}

function say(text) {
  $("message").textContent = text;
  $("message").hidden = !text;
}

// Replacing what has not changed would swallow clicks and selections.
function fill(parent, data, build) {
  const key = JSON.stringify([data, fahrenheit]);
  if (parent.dataset.key !== key) parent.replaceChildren(...build(data));
  parent.dataset.key = key;
}

function askForToken() {
  const dialog = $("login");
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    if (dialog.returnValue) sessionStorage.token = dialog.querySelector("input").value.trim();
    resolve(Boolean(dialog.returnValue));
  }, { once: true }));
}

async function call(path, method = "GET", body) {
  const headers = { "Content-Type": "application/json" };
  if (sessionStorage.token) headers.Authorization = `Bearer ${sessionStorage.token}`;
  const response = await fetch(`api/${path}`, { method, headers, body: body && JSON.stringify(body) });
  if (response.status === 401 && (await askForToken())) return call(path, method, body);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

async function change(...request) {
  try {
    const answer = await call(...request);
    say(answer.stored === false ? "Done, but the database could not store it; a restart would undo it."
      : answer.feasible === false ? `Scheduled, but ${answer.verdict}: ${answer.cause}${answer.setting ? ` (see ${answer.setting})` : ""}. `
        + `${number(answer.deliverable_kw, 1)}${answer.kind === "kw" ? ` of ${number(answer.shed_kw, 1)}` : ""} kW can be counted on.` : "");
    await refresh();
  } catch (error) {
    say(error.message);
  }
}

const number = (value, digits = 0) => value?.toFixed(digits) ?? "–";
const inUnit = (celsius) => (celsius == null ? null : fahrenheit ? celsius * 1.8 + 32 : celsius);
const unit = () => (fahrenheit ? "°F" : "°C");
const degrees = (celsius) => (celsius == null ? "–" : `${number(inUnit(celsius), 1)} ${unit()}`);
const runs = (running) => (running == null ? "–" : running ? "running" : "idle");
const local = (ms, options) => new Date(ms).toLocaleString([], { timeZone: status.timezone, ...options });
const onTime = () => ({ zone: status.timezone, spans: status.events.filter((e) => !e.cancelled).map((e) => [e.start_ms, e.end_ms]) });

// Long histories are dear, and change slowly.
async function slowly(path) {
  if (kept.path !== path || Date.now() > kept.until) kept = { path, until: Date.now() + 30000, answer: await call(path) };
  return kept.answer;
}

function cards(parent, pairs) {
  fill(parent, pairs, () => pairs.map(([value, label]) => {
    const card = element("div", element("b", value), label);
    card.className = "card";
    return card;
  }));
}

function showHeader() {
  const notes = [`${status.devices} devices`, status.strategy, local(status.now_ms, { timeStyle: "long" })];
  if (status.simulated_devices) notes.push(`${status.simulated_devices} simulated`);
  if (status.synthetic_signal) notes.push("synthetic signal");
  $("site").textContent = document.title = status.site;
  $("about").textContent = notes.join(" · ");
  $("state").textContent = status.paused && status.state === "observing" ? "handed back" : status.state;
  $("state").className = `pill ${status.state}`;
  $("pause").textContent = status.paused ? "Resume" : "Hand the fleet back";
  $("unit").textContent = unit();
}

async function showCharts() {
  const { distribution, rooms } = status, hours = $("span").value;
  const series = hours ? await slowly(`history?hours=${hours}`) : status.series;
  chart($("power"), series.time_ms, [
    { label: "Baseline", colour: GREY, dash: [4, 4], values: series.baseline_kw },
    { label: "Target", colour: ORANGE, width: 3, values: series.target_kw },
    { label: "Power", colour: BLUE, values: series.power_kw },
  ], onTime());
  chart($("rooms"), rooms.map((_, i) => (i - 12) / 10), [{ label: "Rooms", colour: BLUE, bars: true, values: rooms }], {
    fromZero: true, spans: [[-1, 1]], xTicks: [-1, 0, 1], xLabel: (x) => ["cool edge", "set-point", "warm edge"][x + 1],
  });
  if (!distribution) return;
  // Sensors report in steps wider than a bin, which would show as spikes.
  const { centres_c: centres, counts } = distribution;
  const weight = (i, j) => Math.max(1 - Math.abs(centres[i] - centres[j]) / 0.2, 0);
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const smooth = (own) => own.map((_, i) => sum(own.map((n, j) => n * weight(i, j))) / sum(own.map((_, j) => weight(i, j))));
  chart($("distribution"), centres.map((c) => c * (fahrenheit ? 1.8 : 1)), [
    { label: "Idle", colour: GREY, values: smooth(counts[0]) },
    { label: "Running", colour: GREEN, values: smooth(counts[1]) },
  ], { fromZero: true, xLabel: (x) => `${number(x, 1)} ${unit()}` });
}

function request(event) {
  if (event.kind === "most") return "The most that can be held";
  if (event.kind === "offset") return `An offset of ${number(event.offset_c * (fahrenheit ? 1.8 : 1), 1)} ${unit()}`;
  return `${number(event.shed_kw, 1)} kW`;
}

function showEventForm() {
  const { kind, shed } = $("event").elements;
  $("amount").hidden = shed.disabled = kind.value === "most";
  $("amount").firstChild.textContent = kind.value === "offset" ? `Offset, ${unit()}` : "Shed kW";
}

function eventItem(event) {
  const span = `${local(event.start_ms, { dateStyle: "short", timeStyle: "short" })} to ${event.open ? "its cancellation" : local(event.end_ms, { timeStyle: "short" })}`;
  const item = element("li", `${request(event)}${event.group ? ` in ${event.group}` : ""}, ${span}${event.cancelled ? ", cancelled" : ""}`);
  if (!event.cancelled) {
    item.appendChild(element("button", "Cancel")).onclick = () => change(`events/${encodeURIComponent(event.id)}`, "DELETE");
  }
  return item;
}

function deviceRow(own) {
  const link = element("a", own.name);
  link.href = `#device=${encodeURIComponent(own.name)}`;
  const cells = [link, degrees(own.temperature_c), degrees(own.setpoint_c), runs(own.running), `${own.writes_left}`, own.reason];
  const row = element("tr", ...cells.map((cell) => element("td", cell)));
  row.children[2].className = row.children[4].className = "wide";
  return row;
}

async function showFleet() {
  const { capacity } = status;
  cards($("cards"), [
    [`${number(status.power_kw, 1)} kW`, `Power; target ${number(status.target_kw, 1)}`],
    [`${number(status.score_three_part, 2)} · ${number(status.score_precision, 2)}`, "Three-part · precision, 30 min"],
    [number(status.rooms_outside), "Rooms outside their band"],
    [`${status.heard} of ${status.devices}`, `Heard; ${status.shifted} shifted`],
    [`${number(capacity?.shed_kw)} kW`, "Could shed for an hour"],
    [capacity ? `${number(100 * capacity.state_of_charge)} %` : "–", "State of charge"],
  ]);
  await showCharts();
  const orNone = (items) => (items.length ? items : [element("li", "None.")]);
  fill($("events"), status.events, (events) => orNone(events.map(eventItem)));
  fill($("alarms"), status.alarms, (alarms) => orNone(alarms.map((a) => element("li", element("b", a.subject), ` (${a.kind}): ${a.message}`))));
  const found = await call(`devices?${new URLSearchParams({ ...list, limit: PAGE, search: $("search").value })}`);
  const last = list.offset + found.devices.length;
  $("found").textContent = found.devices.length ? `${list.offset + 1} to ${last} of ${found.total}` : "None found";
  $("earlier").disabled = !list.offset;
  $("later").disabled = last >= found.total;
  for (const button of document.querySelectorAll("[data-sort]")) {
    button.parentNode.ariaSort = button.dataset.sort !== list.sort ? null : list.descending ? "descending" : "ascending";
  }
  if (!$("devices").matches(":active")) fill($("devices"), found.devices, (devices) => devices.map(deviceRow));
}

async function showDevice(name) {
  const path = `device?name=${encodeURIComponent(name)}`, hours = +$("device-span").value;
  device = await call(path);
  const { history, comfort_band_c: band } = hours > 2 ? await slowly(`${path}&hours=${hours}`) : device;
  const edge = (side) => history.occupant_c.map((c) => inUnit(c === null ? null : c + side * band));
  $("device-name").textContent = device.name;
  $("device-reason").textContent = device.reason;
  $("opt").textContent = device.opted_out ? "Opt back in" : "Opt this device out";
  cards($("device-cards"), [
    [degrees(device.temperature_c), "Room"], [degrees(device.setpoint_c), "Set-point in force"],
    [degrees(device.occupant_c), "Occupant's set-point"], [runs(device.running), "Unit"],
    [`${device.writes_left}`, "Writes left"], [device.level, "Level, as its resident chose"],
  ]);
  chart($("history"), history.time_ms, [
    { label: "Warm edge", colour: ORANGE, steps: true, values: edge(1) },
    { label: "Cool edge", colour: ORANGE, steps: true, values: edge(-1) },
    { label: "Set-point", colour: GREY, steps: true, values: history.setpoint_c.map(inUnit) },
    { label: "Room", colour: BLUE, width: 2, values: history.temperature_c.map(inUnit) },
    { label: "Running", colour: GREEN, steps: true, scale: "share", values: history.running },
  ], onTime());
}

async function refresh() {
  const name = new URLSearchParams(location.hash.slice(1)).get("device");
  $("fleet").hidden = name !== null;
  $("device").hidden = name === null;
  status = await call("status");
  fahrenheit = localStorage.fahrenheit ? localStorage.fahrenheit === "true" : status.unit === "F";
  showHeader();
  showEventForm();
  if (status.series) await (name === null ? showFleet() : showDevice(name));
}

async function keepFresh() {
  try {
    await refresh();
    if ($("message").textContent.startsWith("No answer")) say("");
  } catch (error) {
    $("state").textContent = "no answer";
    $("state").className = "pill";
    say(`No answer from the service (${error.message}). What is shown is old.`);
  }
  setTimeout(keepFresh, 2000);
}

$("pause").onclick = () => change(status?.paused ? "resume" : "hand-back", "POST");
$("opt").onclick = () => change("opt-out", "POST", { name: device.name, opted_out: !device.opted_out });
$("unit").onclick = () => { localStorage.fahrenheit = fahrenheit = !fahrenheit; refresh(); };
$("event").onsubmit = (submit) => {
  submit.preventDefault();
  const form = Object.fromEntries(new FormData(submit.target));
  const asked = { kw: { shed_kw: +form.shed }, most: { shed_kw: "most" }, offset: { offset: `${form.shed} ${unit()}` } };
  change("events", "POST", { start: form.start || null, duration: `${form.minutes}m`, ...asked[form.kind] });
};
// A number that was typed as kW must not be sent as degrees.
$("event").elements.kind.onchange = () => { $("event").elements.shed.value = ""; showEventForm(); };
const turnTo = (changes) => { Object.assign(list, changes); refresh(); };
$("search").oninput = () => turnTo({ offset: 0 });
$("earlier").onclick = () => turnTo({ offset: Math.max(list.offset - PAGE, 0) });
$("later").onclick = () => turnTo({ offset: list.offset + PAGE });
for (const button of document.querySelectorAll("[data-sort]")) {
  const { sort } = button.dataset;
  button.onclick = () => turnTo({ offset: 0, sort, descending: sort === list.sort && !list.descending });
}
$("span").onchange = $("device-span").onchange = window.onhashchange = () => { unzoom(); refresh(); };
keepFresh();
