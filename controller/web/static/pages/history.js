// Any past hours: the fleet's power, with the alarms and changes of that time.

import { PowerChart, chosenHours } from "../charts.js";
import { Actions } from "../parts.js";
import { query, useAnswer } from "../service.js";
import { html } from "../vendor/preact.js";

const USUAL = { hours: 24 };

export function HistoryPage() {
  const answer = useAnswer(query("actions", chosenHours(USUAL)), 5000);
  return html`
    <section><h2>Power, kW</h2><${PowerChart} usual=${USUAL} /></section>
    <section id="done"><h2>Alarms and changes in this time</h2>
      <${Actions} answer=${answer} none="There were none." />
      ${answer.data?.more && html`<p class="quiet">These are the last ${answer.data.actions.length}. Choose a shorter or earlier time for the rest.</p>`}
    </section>`;
}
