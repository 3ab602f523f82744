// Find a home: by name, or among those that need a look.

import { address, changeAddress } from "../address.js";
import { BLUE, Chart, GREEN, GREY } from "../charts.js";
import { HomeLink, Pager, Waiting } from "../parts.js";
import { query, useAnswer } from "../service.js";
import { html, useState } from "../vendor/preact.js";
import { degrees, difference } from "../words.js";

const PAGE = 50;
const ONLY = { "": "All homes", changed: "With a setting of ours", outside: "Outside their comfort band", unheard: "Not heard", "opted-out": "Opted out" };
const COLUMNS = [
  ["name", "Home"], ["temperature_c", "Room"], ["occupant_c", "Resident's setting"], ["setpoint_c", "Setting now"],
  ["running", "Unit", "wide"], ["writes_left", "Writes left", "wide"], ["reason", "Use", "last"],
];

export const runs = (running) => (running == null ? "–" : running ? "running" : "idle");

const Row = ({ home }) => html`<tr>
  <td><${HomeLink} name=${home.name} /></td>
  <td>${degrees(home.temperature_c)}${home.outside_band && html`<br /><span class="quiet">outside band</span>`}</td>
  <td>${degrees(home.occupant_c)}</td><td>${degrees(home.setpoint_c)}</td>
  <td class="wide">${runs(home.running)}</td><td class="wide">${home.writes_left}</td><td class="last">${home.reason}</td>
</tr>`;

export function HomeTable({ group }) {
  const { search = "", only = "", sort = "name", descending = "", offset = 0 } = address();
  const answer = useAnswer(query("devices", { search, only, sort, descending, offset, group, limit: PAGE }), 3000);
  const { devices = [], total } = answer.data ?? {};
  const turnTo = (values) => changeAddress({ offset: null, ...values });
  const sortBy = (key) => turnTo({ sort: key, descending: key === sort && !descending ? "true" : null });
  return html`
    <div class="controls">
      <input id="search" type="search" placeholder="Search by name" aria-label="Search by name" defaultValue=${search} onInput=${(typed) => turnTo({ search: typed.target.value })} />
      <select id="only" aria-label="Which homes" value=${only} onChange=${(change) => turnTo({ only: change.target.value })}>
        ${Object.entries(ONLY).map(([key, label]) => html`<option value=${key}>${label}</option>`)}</select>
    </div>
    <${Waiting} answer=${answer} />
    ${answer.data && html`<${Pager} offset=${Number(offset)} shown=${devices.length} total=${total} size=${PAGE} onTurn=${(to) => turnTo({ offset: to })} />`}
    <table class="homes">
      <thead><tr>${COLUMNS.map(([key, label, kind]) => html`
        <th class=${kind} aria-sort=${key !== sort ? null : descending ? "descending" : "ascending"}><button data-sort=${key} onClick=${() => sortBy(key)}>${label}</button></th>`)}</tr></thead>
      <tbody id="devices">${devices.map((home) => html`<${Row} key=${home.name} home=${home} />`)}</tbody>
    </table>`;
}

function Distribution({ centres_c: centres, counts }) {
  // Sensors report in steps wider than a bin, which would show as spikes.
  const weight = (i, j) => Math.max(1 - Math.abs(centres[i] - centres[j]) / 0.2, 0);
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const smooth = (bins) => bins.map((_, i) => sum(bins.map((n, j) => n * weight(i, j))) / sum(bins.map((_, j) => weight(i, j))));
  const series = [{ label: "Idle", colour: GREY, values: smooth(counts[0]) }, { label: "Running", colour: GREEN, values: smooth(counts[1]) }];
  return html`<section><h3>Idle and running units, as estimated, by their room's distance from its setting</h3>
    <${Chart} label="Idle and running units" xs=${centres} series=${series} fromZero xLabel=${difference} /></section>`;
}

function Spread({ status: { rooms, distribution } }) {
  const [isOpen, setOpen] = useState(false);
  return html`<details onToggle=${(toggle) => setOpen(toggle.target.open)}><summary>All rooms at a glance</summary>
    ${isOpen && rooms && html`<div class="pair">
      <section><h3>Rooms by their place in the comfort band</h3>
        <${Chart} label="Rooms by their place in the comfort band" xs=${rooms.map((_, i) => (i - 12) / 10)} fromZero spans=${[[-1, 1]]} xTicks=${[-1, 0, 1]}
          series=${[{ label: "Rooms", colour: BLUE, bars: true, values: rooms }]} xLabel=${(x) => ["cool edge", "setting", "warm edge"][x + 1]} /></section>
      ${distribution && html`<${Distribution} ...${distribution} />`}
    </div>`}</details>`;
}

export const HomesPage = ({ status }) => html`<section><h2>Homes</h2><${Spread} status=${status} /><${HomeTable} /></section>`;
