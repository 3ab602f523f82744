// An event in a few lines: what was asked, and what is promised or was delivered.

import { linkTo } from "../address.js";
import { ChangeButton, Result, done, useChange } from "../parts.js";
import { call, query, useAnswer } from "../service.js";
import { html } from "../vendor/preact.js";
import { difference, duration, moment, number, percent, power, site, span } from "../words.js";

const DELIVERED_FROM_PERCENT = 90;  // As in the reports.
const PHASES = { planned: "Planned", preparing: "Starts soon", "under-way": "Under way", over: "Over", cancelled: "Cancelled" };

export const endOf = (event) => Math.min(event.end_ms, event.cancelled_ms ?? Infinity);
export const whenOf = (event) => (event.open ? `${moment(event.start_ms)}, until cancelled` : span(event.start_ms, event.phase === "over" ? endOf(event) : event.end_ms));
export const isAhead = (event) => ["planned", "preparing"].includes(event.phase);
export const Phase = ({ event }) => html`<span class="pill ${event.phase}">${event.phase === "over" && event.cancelled ? "Ended early" : PHASES[event.phase]}</span>`;

export function requestOf(event) {
  const where = event.group ? ` in ${event.group}` : "";
  if (event.kind === "most") return `Asked for the most that can be held${where}`;
  if (event.kind === "offset") return `Asked for a shift of ${difference(event.offset_c)}${where}`;
  return `Asked for ${power(event.shed_kw)} less${where}`;
}

export function promiseOf(event, { verdict, deliverable_kw: sureKw, cause, setting }) {
  const why = cause ? `: ${cause}${setting ? ` (see ${setting})` : ""}.` : ".";
  if (sureKw == null) return { text: `Nothing can be promised yet${why}` };
  if (!sureKw) return { text: `Nothing can be counted on${why}`, bad: true };
  if (event.kind === "kw" && sureKw < event.shed_kw - 0.1) return { text: `Only ${power(sureKw)} of the ${power(event.shed_kw)} can be counted on${why}`, bad: true };
  const amount = `${event.kind === "kw" ? "All " : ""}${power(sureKw)}`;
  return { text: verdict === "feasible" ? `${amount} can be counted on.` : `${amount} is likely, but not certain${why}` };
}

export function deliveryOf(event) {
  const { delivered_kw: kw, shed_kw: askedKw, phase } = event, isOver = phase === "over";
  const left = isOver || event.open ? "" : ` ${duration(event.end_ms - site.nowMs)} to go.`;
  if (kw == null) return { text: isOver ? "What it delivered is unknown, as no power was logged." : `Nothing is measured yet.${left}` };
  const share = askedKw ? `, which is ${percent(kw / askedKw)} of the request` : "";
  let text = `${isOver ? "Delivered" : "So far it has delivered"} ${power(kw)} on average (${number(event.delivered_kwh, 1)}\u00a0kWh)${share}.${left}`;
  if (!isOver && site.paused) text += " Control is stopped, so it delivers no more until you resume.";
  if (isOver && event.covered_share < 0.95) text += ` Power was logged for only ${percent(event.covered_share)} of it.`;
  else if (isOver && event.controlled_share < 0.95) text += ` The fleet was controlled for only ${percent(event.controlled_share)} of it.`;
  return { text, bad: isOver && askedKw && Math.round((100 * kw) / askedKw) < DELIVERED_FROM_PERCENT };
}

export const Line = ({ text, bad }) => html`<p class=${bad ? "bad" : ""}>${text}</p>`;

function PromiseLine({ event }) {
  const promise = useAnswer(query("event", { id: event.id }), 15000).data?.promise;
  return html`<${Line} ...${promise ? promiseOf(event, promise) : { text: "Working out what can be promised…" }} />`;
}

export function Cancel({ event, result, run }) {
  const cancel = async () => done(await call(`events/${encodeURIComponent(event.id)}`, "DELETE"), "The event is cancelled.");
  return html`
    ${!["over", "cancelled"].includes(event.phase) && html`<${ChangeButton} label="Cancel this event" onPress=${() => run(cancel)}
      question="Cancel the event of ${whenOf(event)}?" />`}
    <${Result} result=${result} />`;
}

export function EventCard({ event }) {
  const [result, run] = useChange(), isSoon = event.start_ms < site.nowMs + 48 * 3600000;
  return html`<li>
    <p><a href=${linkTo({ event: event.id })}><b>${whenOf(event)}</b></a> <${Phase} event=${event} /></p>
    <p>${requestOf(event)}.${isAhead(event) && ` It starts in ${duration(event.start_ms - site.nowMs)}.`}</p>
    ${isAhead(event) && isSoon && html`<${PromiseLine} event=${event} />`}
    ${"delivered_kw" in event && html`<${Line} ...${deliveryOf(event)} />`}
    <${Cancel} event=${event} result=${result} run=${run} />
  </li>`;
}
