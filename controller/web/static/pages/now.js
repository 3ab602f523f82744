// The first screen: whether all is well, what needs a person, and today's events.

import { linkTo } from "../address.js";
import { PowerChart } from "../charts.js";
import { HomeLink, Tile } from "../parts.js";
import { useAnswer } from "../service.js";
import { html } from "../vendor/preact.js";
import { DAY_MS, number, power } from "../words.js";
import { EventCard, endOf } from "./event-card.js";

const PASS_MARK = 0.75;

function Need({ need }) {
  const { subject, is_home, text, only, others, count, stops_control } = need;
  return html`<li>
    ${subject && html`<b>${is_home ? html`<${HomeLink} name=${subject} />` : subject}</b>${": "}`}${text}
    ${stops_control && html`${" "}<span class="pill bad">stops control</span>`}
    ${only && html`${" "}<a href=${linkTo({ homes: "", only })}>See which</a>`}
    ${others && html`<details><summary>${count - 1} more ${need.follows ? "that may follow from this" : "like this"}</summary>
      <ul>${others.map((other) => html`<${Need} key="${other.kind} ${other.subject}" need=${other} />`)}</ul></details>`}
  </li>`;
}

function Condition({ condition, isStale }) {
  if (isStale) return html`<section id="condition" class="condition fault"><h2>The fleet's state is unknown</h2>
    <p>See that the service is running. If it has ended for good, <code>thermofleet release</code> puts the thermostats back.</p></section>`;
  return html`<section id="condition" class="condition ${condition.level}">
    <h2>${condition.headline}</h2>
    <p>${condition.doing}</p>
    <ul>${condition.needs.map((need) => html`<${Need} key="${need.kind} ${need.subject} ${need.only}" need=${need} />`)}</ul>
  </section>`;
}

function ScoreTile({ status }) {
  const scores = [status.score_three_part, status.score_precision];
  if (scores.includes(null)) return html`<${Tile} value="–" label="No score for the grid signal yet" />`;
  const passes = Math.min(...scores) >= PASS_MARK;
  return html`<${Tile} bad=${!passes} value="${number(Math.min(...scores), 2)} ${passes ? "passes" : "fails"}"
    label="Following the signal, last half hour: three-part score ${number(scores[0], 2)}, precision ${number(scores[1], 2)}. Each needs ${PASS_MARK}" />`;
}

function Tiles({ status }) {
  const { power_kw, target_kw, could_shed_kw, rooms_outside, shifted_outside } = status;
  const isInEvent = status.events.some((event) => !event.cancelled && event.start_ms <= status.now_ms && status.now_ms < event.end_ms);
  const homes = (only) => linkTo({ homes: "", only });
  return html`<div class="tiles" id="tiles">
    <${Tile} value=${power(power_kw)} label=${target_kw == null || status.paused ? "Power now" : `Power now; the target is ${power(target_kw)}`} />
    ${!isInEvent && html`<${Tile} value=${could_shed_kw == null ? "–" : power(could_shed_kw)}
      label=${could_shed_kw == null ? "Nothing can be shed just now" : "Could be shed for an hour, by our estimate"} />`}
    ${status.follows_signal && html`<${ScoreTile} status=${status} />`}
    <${Tile} href=${homes("changed")} value=${status.changed} label="Homes with a setting of ours" />
    <${Tile} href=${homes("outside")} value=${number(rooms_outside)}
      label="Rooms outside their comfort band${rooms_outside ? `; we have shifted ${shifted_outside || "none"} of them` : ""}" />
    <${Tile} href=${status.unheard ? homes("unheard") : "#homes"} value="${status.devices - status.unheard} of ${status.devices}" label="Homes heard" />
  </div>`;
}

export function NowPage({ status, isStale }) {
  const { live = [], past = [] } = useAnswer("events?limit=6", 3000).data ?? {};
  const recent = past.filter((event) => endOf(event) > status.now_ms - DAY_MS);
  const [held, cancelled] = ["over", "cancelled"].map((phase) => recent.filter((event) => event.phase === phase));
  const events = [...live.slice(0, 2), ...held.slice(0, 2), ...cancelled.slice(0, 1)];
  return html`
    <${Condition} condition=${status.condition} isStale=${isStale} />
    ${status.series && html`<${Tiles} status=${status} />`}
    <section>
      <h2>Events</h2>
      <ul class="events">${events.map((event) => html`<${EventCard} key=${event.id} event=${event} />`)}</ul>
      <p>${!live.length && "None is planned. "}<a href="#events">Schedule one, or see them all</a></p>
    </section>
    <section><h2>Power, kW</h2><${PowerChart} usual=${{ hours: status.follows_signal ? 0.5 : 6 }} /></section>`;
}
