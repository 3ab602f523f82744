// Pieces that several pages share. Users' text only ever goes into these templates, as text.

import { linkTo } from "./address.js";
import { html, useRef, useState } from "./vendor/preact.js";
import { moment } from "./words.js";

export const HomeLink = ({ name }) => html`<a href=${linkTo({ device: name })}>${name}</a>`;

export function Tile({ value, label, href, bad }) {
  const inside = html`<b class=${bad ? "bad" : ""}>${value}</b> ${label}`;
  return href ? html`<a class="tile" href=${href}>${inside}</a>` : html`<div class="tile">${inside}</div>`;
}

export function Waiting({ answer }) {
  if (answer.error) return html`<p class="result bad">${answer.error.message}</p>`;
  return answer.data ? null : html`<p class="quiet">Loading…</p>`;
}

// Runs one change at a time, and keeps what came of it. `change` resolves to those words.
export function useChange() {
  const [result, setResult] = useState(null), busy = useRef(false);
  async function run(change) {
    if (busy.current) return;
    busy.current = true;
    setResult({ text: "Working…" });
    setResult(await change().catch((error) => ({ text: error.message, bad: true })));
    busy.current = false;
  }
  return [result, run];
}

export function done(answer, text) {
  if (answer.stored !== false) return { text };
  return { text: `${text} But the database cannot store this yet. The service keeps trying, and a restart before then would undo it.`, bad: true };
}

export const Result = ({ result }) => html`<p role="status" class="result ${result?.bad ? "bad" : ""}">${result?.text}</p>`;

// A button whose label turns into its opposite. With a `question`, it acts only after a yes, so
// the second click of a double click cannot undo the first.
export function ChangeButton({ id, label, question, primary, onPress }) {
  const dialog = useRef();
  function press(click) {
    if (click.detail > 1) return;
    if (question) dialog.current.showModal();
    else onPress();
  }
  function agree(click) {
    if (click.detail > 1) return;
    dialog.current.close();
    onPress();
  }
  return html`
    <button id=${id} type="button" class=${primary ? "primary" : ""} onClick=${press}>${label}</button>
    ${question && html`
      <dialog ref=${dialog} aria-label=${label}>
        <p>${question}</p>
        <button type="button" onClick=${() => dialog.current.close()}>No</button>
        ${" "}<button type="button" class="primary" onClick=${agree}>Yes</button>
      </dialog>`}`;
}

export function Pager({ offset, shown, total, size, onTurn }) {
  const isFirst = !offset, isLast = offset + shown >= total;
  if (!total) return html`<p class="pager quiet" id="found">None found</p>`;
  // A disabled button would lose the keyboard's focus.
  return html`<p class="pager">
    <button id="earlier" aria-disabled=${isFirst} onClick=${() => isFirst || onTurn(Math.max(offset - size, 0))}>‹ Previous</button>
    <span id="found" class="quiet">${offset + 1} to ${offset + shown} of ${total}</span>
    <button id="later" aria-disabled=${isLast} onClick=${() => isLast || onTurn(offset + size)}>Next ›</button>
  </p>`;
}

export function Actions({ answer, none }) {
  const actions = answer.data?.actions;
  const subject = ({ subject, is_home }) => {
    if (is_home) return html`<${HomeLink} name=${subject} />${": "}`;
    return subject && `${subject}: `;
  };
  return html`
    <${Waiting} answer=${answer} />
    ${actions?.length === 0 && html`<p class="quiet">${none}</p>`}
    <ul class="actions">${actions?.map((action) => html`
      <li><time>${moment(action.time_ms)}</time> <span>${subject(action)}${action.text}</span></li>`)}
    </ul>`;
}
