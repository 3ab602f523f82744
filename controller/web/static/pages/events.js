// Schedule an event, and see all of them.

import { Pager, Result, Waiting, useChange } from "../parts.js";
import { call, query, useAnswer } from "../service.js";
import { html, useState } from "../vendor/preact.js";
import { MINUTE_MS, instantsOf, moment, site, time, unit, zoneName } from "../words.js";
import { EventCard, promiseOf, whenOf } from "./event-card.js";

const PAGE = 10;

// Null for now.
function startOf({ start, which }) {
  if (!start) return null;
  const instants = instantsOf(start), ms = instants[Number(which)] ?? instants[0];
  if (!instants.length) throw new Error("That time does not exist, as the clocks go forward then. Choose another start.");
  if (ms < site.nowMs - MINUTE_MS) throw new Error(`That start has passed: it is ${moment(site.nowMs)}. Choose a later one, or leave it empty to start now.`);
  return new Date(ms).toISOString();
}

// A number field would drop a decimal comma, and take 6,5 for 65. "1,500" could mean either.
function amountOf(text) {
  const amount = /^(\d+(,\d{1,2})?|\d*\.\d+)$/.test(text.trim()) && Number(text.replace(",", "."));
  if (!amount) throw new Error(`"${text}" is not an amount. Write it like 20, 6.5 or 1500.`);
  return amount;
}

async function schedule(form) {
  const amount = form.kind === "most" ? null : amountOf(form.shed);
  const asked = { kw: { shed_kw: amount }, most: { shed_kw: "most" }, offset: { offset: `${amount} ${unit()}` } };
  const body = { start: startOf(form), duration: `${form.minutes}m`, group: form.group || null, ...asked[form.kind] };
  const event = await call("events?once=true", "POST", body), promise = promiseOf(event, event);
  return { ...promise, text: `${event.repeated ? "This is already scheduled" : "Scheduled"} for ${whenOf(event)}. ${promise.text}` };
}

function EventForm({ groups }) {
  const [result, run] = useChange(), [kind, setKind] = useState("kw"), [start, setStart] = useState("");
  const instants = instantsOf(start);
  function submit(submitted) {
    submitted.preventDefault();
    run(() => schedule(Object.fromEntries(new FormData(submitted.target))));
  }
  // The amount has a key, so that a number which was typed as kW is not sent as degrees.
  return html`<form id="event" onSubmit=${submit}>
    <label key="start">Start (empty: now)<input name="start" type="datetime-local" onInput=${(typed) => setStart(typed.target.value)} /></label>
    ${instants.length > 1 && html`<label key="which">The clocks go back, so which?<select name="which">
      ${instants.map((ms, place) => html`<option value=${place}>The ${place ? "second" : "first"} ${time(ms)}, ${zoneName(ms)}</option>`)}</select></label>`}
    <label key="minutes">Minutes<input name="minutes" type="number" min="1" max="1440" defaultValue="60" required /></label>
    <label key="kind">Ask for<select name="kind" onChange=${(change) => setKind(change.target.value)}>
      <option value="kw">A shed in kW</option><option value="most">The most that can be held</option><option value="offset">A shift of every thermostat</option></select></label>
    ${kind !== "most" && html`<label key="amount ${kind} ${unit()}">${kind === "kw" ? "kW" : `By ${unit()}`}<input name="shed" inputmode="decimal" size="6" required /></label>`}
    ${groups.length > 0 && html`<label key="group">From<select name="group"><option value="">All homes</option>${groups.map((name) => html`<option>${name}</option>`)}</select></label>`}
    <button key="button" class="primary">Schedule</button>
    <${Result} key="result" result=${result} />
  </form>`;
}

export function EventsPage({ status }) {
  const [offset, setOffset] = useState(0), answer = useAnswer(query("events", { limit: PAGE, offset }), 3000);
  const { live = [], past = [], total_past: total = 0 } = answer.data ?? {};
  // One list, so that an event keeps its card and its message when it is cancelled.
  return html`
    <section><h2>Schedule an event</h2>
      <p class="quiet">In an event, the air conditioners draw less than they would have. Times are the site's (${site.zone}).</p>
      <${EventForm} groups=${status.groups} /></section>
    <section><h2>Events to come, then past ones</h2>
      <${Waiting} answer=${answer} />
      ${answer.data && !live.length && !total && html`<p class="quiet">There has been none yet.</p>`}
      <ul class="events" id="events">${[...(offset ? [] : live), ...past].map((event) => html`<${EventCard} key=${event.id} event=${event} />`)}</ul>
      ${total > PAGE && html`<${Pager} offset=${offset} shown=${past.length} total=${total} size=${PAGE} onTurn=${setOffset} />`}
    </section>`;
}
