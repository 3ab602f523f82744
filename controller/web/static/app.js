// The dashboard's frame: the site's name, the hand-back, the menu, and the page that the address names.

import { address } from "./address.js";
import { EventPage } from "./pages/event.js";
import { EventsPage } from "./pages/events.js";
import { GroupPage, GroupsPage } from "./pages/groups.js";
import { HistoryPage } from "./pages/history.js";
import { HomePage } from "./pages/home.js";
import { HomesPage } from "./pages/homes.js";
import { NowPage } from "./pages/now.js";
import { ChangeButton, Result, done, useChange } from "./parts.js";
import { call, signIn, useAnswer } from "./service.js";
import { html, render, useEffect, useRef, useState } from "./vendor/preact.js";
import { count, moment, site, zoneName } from "./words.js";

// By the key in the address: the page, and its entry in the menu.
const PAGES = {
  device: [HomePage, "homes"], event: [EventPage, "events"], group: [GroupPage, "groups"],
  homes: [HomesPage, "homes"], events: [EventsPage, "events"], groups: [GroupsPage, "groups"],
  history: [HistoryPage, "history"], now: [NowPage, "now"],
};
const MENU = { now: "Now", events: "Events", homes: "Homes", groups: "Groups", history: "History" };

function HandBack({ status }) {
  const [result, run] = useChange(), { paused, changed } = status;
  const handBack = async () => ({ ...done(await call("hand-back", "POST"), "Control has stopped. Homes go back a few at a time, to avoid a rebound peak."), paused: true });
  const resume = async () => ({ ...done(await call("resume", "POST"), "Control has resumed."), paused: false });
  const state = changed ? `Handing back: ${count(changed, "home still has", "homes still have")} our setting` : "Handed back";
  const isOutdated = result?.paused === !paused || (paused && !changed && !result?.bad);
  return html`
    <div class="hand-back">
      ${paused && html`<span id="state" class="pill">${state}</span>`}
      <${ChangeButton} id="pause" primary=${paused} label=${paused ? "Resume control" : "Stop all control"}
        question=${paused && "Resume control? Events and the grid's signal will change thermostats again."}
        onPress=${() => run(paused ? resume : handBack)} />
      <${Result} result=${isOutdated ? null : result} />
    </div>`;
}

function Header({ status, section, onUnit }) {
  const notes = [`${moment(status.now_ms)} ${zoneName(status.now_ms)}`, count(status.devices, "home")];
  if (status.simulated_devices) notes.push(`${status.simulated_devices} simulated`);
  if (status.synthetic_signal) notes.push("made-up grid signal");
  const sections = Object.entries(MENU).filter(([key]) => key !== "groups" || status.groups.length);
  return html`
    <header>
      <div><h1>${status.site}</h1><p class="quiet">${notes.join(" · ")}</p></div>
      ${status.mode === "active" && html`<${HandBack} status=${status} />`}
    </header>
    <nav aria-label="Pages">
      ${sections.map(([key, label]) => html`<a key=${key} href="#${key}" aria-current=${key === section ? "page" : null}>${label}</a>`)}
      <button id="unit" onClick=${onUnit} aria-label="Show temperatures in ${site.fahrenheit ? "°C" : "°F"}">${site.fahrenheit ? "°F" : "°C"}</button>
    </nav>`;
}

function NoAnswer({ error, status }) {
  return html`<p id="stale" role="alert">
    ${error.message} ${status && `What you see is from ${moment(status.now_ms)}.`}
    ${error.needsToken && html`${" "}<button onClick=${signIn}>Enter it</button>`}
  </p>`;
}

function Dashboard() {
  const { data: status, error } = useAnswer("status", 2000);
  const [, redraw] = useState(), main = useRef(), shownBefore = useRef();
  const key = Object.keys(PAGES).find((name) => name in address()) ?? "now", name = address()[key];
  const [Page, section] = PAGES[key], shown = `${key} ${name}`;
  useEffect(() => addEventListener("hashchange", () => redraw({})), []);
  useEffect(() => {
    if (shownBefore.current) { main.current?.focus({ preventScroll: true }); scrollTo(0, 0); }
    shownBefore.current = shown;
  }, [shown]);
  if (!status) return html`<main><h1>thermofleet</h1>${error ? html`<${NoAnswer} error=${error} />` : "Connecting…"}</main>`;

  const fahrenheit = localStorage.fahrenheit ? localStorage.fahrenheit === "true" : status.unit === "F";
  Object.assign(site, { zone: status.timezone, nowMs: status.now_ms, fahrenheit, paused: status.paused });
  document.title = `${error ? "No answer" : status.condition.headline} · ${status.site}`;
  const switchUnit = () => { localStorage.fahrenheit = !fahrenheit; redraw({}); };
  // The key makes each home's page a new one, so that nothing of the last home stays on it.
  return html`
    ${error && html`<${NoAnswer} error=${error} status=${status} />`}
    <${Header} status=${status} section=${section} onUnit=${switchUnit} />
    <main ref=${main} tabindex="-1" class=${error ? "stale" : ""}><${Page} key=${shown} name=${name} status=${status} isStale=${Boolean(error)} /></main>
    <footer class="quiet">Made with <a href="vendor/uplot.txt">uPlot</a> and <a href="vendor/preact.txt">Preact</a>.</footer>`;
}

document.getElementById("app").replaceChildren();
render(html`<${Dashboard} />`, document.getElementById("app"));
