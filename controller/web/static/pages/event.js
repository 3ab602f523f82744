// One event: its promise or its delivery, half hour by half hour, and what it meant for the homes.

import { linkTo } from "../address.js";
import { PowerChart } from "../charts.js";
import { Actions, HomeLink, Waiting, useChange } from "../parts.js";
import { query, useAnswer } from "../service.js";
import { html } from "../vendor/preact.js";
import { HOUR_MS, count, difference, moment, percent, power, site, time } from "../words.js";
import { Cancel, Line, Phase, deliveryOf, endOf, promiseOf, requestOf, whenOf } from "./event-card.js";
import { GroupChart } from "./groups.js";

// From the pre-cooling to the recovery.
function hoursAround(event) {
  const startMs = event.start_ms - HOUR_MS, endMs = endOf(event) + HOUR_MS;
  if (endMs < site.nowMs) return { hours: (endMs - startMs) / HOUR_MS, end: endMs };
  return { hours: Math.ceil((site.nowMs - startMs) / HOUR_MS) };
}

function HalfHours({ event }) {
  return html`<table class="narrow">
    <thead><tr><th>Half hour from</th><th>Delivered</th>${event.shed_kw && html`<th>Of the request</th>`}</tr></thead>
    <tbody>${event.half_hours_kw.map((kw, place) => html`<tr>
      <td>${time(event.start_ms + (place * HOUR_MS) / 2)}</td><td>${kw == null ? "not logged" : power(kw)}</td>
      ${event.shed_kw && html`<td>${kw == null ? "–" : percent(kw / event.shed_kw)}</td>`}</tr>`)}</tbody>
  </table>
  <p class="quiet">This is against our own baseline. <code>thermofleet settle</code> adds its margin of error, and the markets' baselines.</p>`;
}

function Comfort({ event }) {
  const { comfort } = event;
  if (!comfort) return html`<p class="quiet">The homes' figures come with each quarter hour that is logged.</p>`;
  const { shifted, overrode, outside_by_control: ours, outside_otherwise: others, furthest, choices } = comfort;
  const room = ({ name, beyond_band_c: beyondC, certain }) => html`<li key=${name}>
    <a href=${linkTo({ device: name, ...hoursAround(event) })}>${name}</a>: up to ${difference(beyondC)} past the edge of its band,
    ${certain ? " by our shift." : " perhaps by our shift."}</li>`;
  return html`
    <p>We shifted ${count(shifted, "home")}. ${furthest && html`The furthest from its resident's setting was <${HomeLink} name=${furthest.name} />,
      ${" "}at ${difference(Math.abs(furthest.away_c))} ${furthest.away_c > 0 ? "above" : "below"} it.`}</p>
    ${shifted > 0 && html`<p>${overrode ? `In ${overrode} of them the setting then changed at the thermostat: by hand, or as it restarted.` : "Nobody there changed the thermostat."}</p>`}
    <p>${ours ? `${count(ours, "room")} left the comfort band while shifted:` : "Our shifts took no room out of its comfort band."}</p>
    <ul class="plain">${comfort.worst.map(room)}</ul>
    ${others > 0 && html`<p class="quiet">${count(others, "room was", "rooms were")} outside the band for other reasons, such as a new setting by a resident.</p>`}
    ${choices.length > 0 && html`<h3>Choices made meanwhile</h3><${Actions} answer=${{ data: { actions: choices } }} />`}`;
}

export function EventPage({ name }) {
  const answer = useAnswer(query("event", { id: name }), 5000), event = answer.data, [result, run] = useChange();
  if (!event) return html`<${Waiting} answer=${answer} />`;
  const hasBegun = "delivered_kw" in event, usual = hoursAround(event);
  return html`
    <section id="verdict">
      <h2>${whenOf(event)} <${Phase} event=${event} /></h2>
      <p>${requestOf(event)}.</p>
      ${event.promise && html`<${Line} ...${promiseOf(event, event.promise)} />`}
      ${hasBegun && html`<${Line} ...${deliveryOf(event)} />`}
      ${Math.abs(event.logged_start_ms - event.start_ms) > HOUR_MS / 60 && html`<p class="quiet">The database had earlier runs, so this rehearsal's log
        ${" "}is kept by the real clock. <code>settle</code> and the reports list this event under ${moment(event.logged_start_ms)}.</p>`}
      <${Cancel} event=${event} result=${result} run=${run} />
    </section>
    ${hasBegun && html`
      <div class="pair">
        <section><h2>Delivery</h2><${HalfHours} event=${event} /></section>
        <section id="comfort"><h2>In the homes</h2><${Comfort} event=${event} /></section>
      </div>
      <section><h2>Power, kW</h2>${event.group ? html`<${GroupChart} name=${event.group} usual=${usual} />` : html`<${PowerChart} usual=${usual} />`}</section>`}`;
}
