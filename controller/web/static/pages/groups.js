// Groups of homes, such as those on one transformer, against their limits.

import { linkTo } from "../address.js";
import { BLUE, GREY, ORANGE, TimeChart } from "../charts.js";
import { Pager, Tile, Waiting } from "../parts.js";
import { query, useAnswer } from "../service.js";
import { html, useState } from "../vendor/preact.js";
import { count, percent, power } from "../words.js";
import { HomeTable } from "./homes.js";

const PAGE = 50;
const shareOf = (group) => (group.limit_kw && group.quarter_hour_kw != null ? group.quarter_hour_kw / group.limit_kw : null);
const known = (kw, otherwise = "–") => (kw == null ? otherwise : power(kw));

const Row = ({ group }) => html`<tr>
  <td><a href=${linkTo({ group: group.name })}>${group.name}</a></td>
  <td>${known(group.quarter_hour_kw)}${group.metered === false && html`<br /><span class="quiet">estimated</span>`}</td>
  <td>${known(group.limit_kw, "none")}</td>
  <td class=${shareOf(group) > 1 ? "bad" : ""}>${shareOf(group) == null ? "–" : percent(shareOf(group))}${shareOf(group) > 1 && ", over"}</td>
  <td>${group.held ?? 0} of ${group.devices}</td>
</tr>`;

export function GroupsPage() {
  const answer = useAnswer("groups", 3000), [offset, setOffset] = useState(0);
  const groups = [...(answer.data?.groups ?? [])].sort((a, b) => (shareOf(b) ?? -1) - (shareOf(a) ?? -1));
  const shown = groups.slice(offset, offset + PAGE);
  return html`<section><h2>Groups, the fullest first</h2>
    <p class="quiet">A limit is for the mean of a quarter hour. To keep it, some homes are held back for a while.</p>
    <${Waiting} answer=${answer} />
    ${groups.length > PAGE && html`<${Pager} offset=${offset} shown=${shown.length} total=${groups.length} size=${PAGE} onTurn=${setOffset} />`}
    <table><thead><tr><th>Group</th><th>Last quarter hour</th><th>Limit</th><th>Of the limit</th><th>Homes held back</th></tr></thead>
      <tbody id="groups">${shown.map((group) => html`<${Row} key=${group.name} group=${group} />`)}</tbody></table>
  </section>`;
}

function linesOf({ history, limit_kw: limitKw }) {
  const leftAlone = history.load_kw.map((kw, i) => (kw == null || history.baseline_kw[i] == null ? null : kw - history.fleet_kw[i] + history.baseline_kw[i]));
  return {
    xs: history.time_ms,
    series: [
      { label: "Baseline", colour: GREY, dash: [4, 4], values: leftAlone },
      { label: "Limit now", colour: ORANGE, width: 2, values: history.time_ms.map(() => limitKw ?? null) },
      { label: "Load", colour: BLUE, values: history.load_kw },
    ],
  };
}

export const GroupChart = ({ name, usual }) => html`
  <${TimeChart} id="load" label="The group's load and limit in kW" route="group" name=${name} usual=${usual} linesOf=${linesOf} fromZero />`;

export function GroupPage({ name }) {
  const answer = useAnswer("groups", 3000), group = answer.data?.groups.find((listed) => listed.name === name);
  if (!group) return html`<h2>${name}</h2>${answer.data ? "No group has this name." : html`<${Waiting} answer=${answer} />`}`;
  return html`
    <section><h2>${name}</h2>
      <p>${count(group.devices, "home")}${group.parent && html`, under <a href=${linkTo({ group: group.parent })}>${group.parent}</a>`}.
        ${" "}Its load is ${group.metered ? "metered" : "estimated, as it has no meter"}.</p>
      <div class="tiles">
        <${Tile} value=${known(group.load_kw)} label="Load now" />
        <${Tile} value=${known(group.quarter_hour_kw)} bad=${shareOf(group) > 1} label="Last quarter hour${shareOf(group) > 1 ? ", over the limit" : ""}" />
        <${Tile} value=${known(group.limit_kw, "none")} label="Limit" />
        <${Tile} value=${group.held ?? 0} label="Homes held back" />
      </div></section>
    <section><h2>Load, kW</h2><${GroupChart} name=${name} usual=${{ hours: 6 }} /></section>
    <section><h2>Its homes</h2><${HomeTable} group=${name} /></section>`;
}
