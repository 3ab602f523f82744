// One home: how it is now, and what was done to it and why.

import { linkTo } from "../address.js";
import { BLUE, GREEN, GREY, ORANGE, TimeChart, chosenHours } from "../charts.js";
import { Actions, ChangeButton, Result, Tile, Waiting, done, useChange } from "../parts.js";
import { call, query, useAnswer } from "../service.js";
import { html, useEffect, useState } from "../vendor/preact.js";
import { degrees, difference, inUnit, moment, unit } from "../words.js";
import { runs } from "./homes.js";

const USUAL = { hours: 6 };

function linesOf({ history, comfort_band_c: bandC }) {
  const edge = (side) => history.occupant_c.map((c) => inUnit(c == null ? null : c + side * bandC));
  return {
    xs: history.time_ms,
    series: [
      { label: "Band, warm edge", colour: ORANGE, dash: [4, 4], steps: true, values: edge(1) },
      { label: "Band, cool edge", colour: ORANGE, dash: [4, 4], steps: true, values: edge(-1) },
      { label: "Setting", colour: GREY, steps: true, values: history.setpoint_c.map(inUnit) },
      { label: "Room", colour: BLUE, width: 2, values: history.temperature_c.map(inUnit) },
      { label: "Running", colour: GREEN, steps: true, scale: "share", values: history.running },
    ],
  };
}

function OptOut({ home: { name, opted_out: isOut } }) {
  const [result, run] = useChange();
  const text = isOut ? `${name} takes part again.` : `${name} is opted out. Any setting of ours is put back, and it then gets no more.`;
  const change = async () => done(await call("opt-out", "POST", { name, opted_out: !isOut }), text);
  return html`<div>
    <${ChangeButton} id="opt" label=${isOut ? "Opt back in" : "Opt this home out"} onPress=${() => run(change)}
      question=${isOut && `Have the residents of ${name} agreed to take part again?`} />
    <${Result} result=${result} /></div>`;
}

function NewResident({ name }) {
  const [result, run] = useChange();
  async function change() {
    const { link } = await call("new-resident", "POST", { name });
    return { text: `${name} starts afresh.${link ? ` Send the new resident this link, which is shown only now: ${link}` : ""}` };
  }
  return html`<div>
    <${ChangeButton} label="Someone new has moved in" onPress=${() => run(change)}
      question="Start ${name} afresh? The old resident's link and choices end, including any opt-out, and their history is set aside." />
    <${Result} result=${result} /></div>`;
}

function Done({ name }) {
  const { end_ms: chartEndMs } = chosenHours(USUAL), [olderMs, setOlderMs] = useState(null), endMs = olderMs ?? chartEndMs;
  const answer = useAnswer(query("actions", { name, end_ms: endMs }), 4000);
  useEffect(() => setOlderMs(null), [chartEndMs]);
  return html`<section id="done">
    <h2>What was done, and why${endMs && `, up to ${moment(endMs)}`}</h2>
    <${Actions} answer=${answer} none="Nothing has been done to this home." />
    ${answer.data?.more && html`<button onClick=${() => setOlderMs(answer.data.actions.at(-1).time_ms)}>Older</button>`}
    ${olderMs && html`${" "}<button onClick=${() => setOlderMs(null)}>Newest</button>`}
  </section>`;
}

export function HomePage({ name }) {
  const answer = useAnswer(query("device", { name, hours: 0.001 }), 2000), home = answer.data;
  if (!home) return html`<h2>${name}</h2><${Waiting} answer=${answer} />`;
  return html`
    <section>
      <h2 id="device-name">${name}</h2>
      <p id="device-reason">${home.reason}.${home.level === "gentle" && " Its resident has chosen the gentler level."}
        ${home.group && html`${" "}It is in the group <a href=${linkTo({ group: home.group })}>${home.group}</a>.`}</p>
      <div class="tiles">
        <${Tile} value=${degrees(home.temperature_c)} label="Room${home.outside_band ? ", outside its band" : ""}" />
        <${Tile} value=${degrees(home.occupant_c)} label="Resident's setting; the band is ${difference(home.comfort_band_c)} each way" />
        <${Tile} value=${degrees(home.setpoint_c)} label="Setting now" />
        <${Tile} value=${runs(home.running)} label="Unit" />
        <${Tile} value=${home.writes_left} label="Writes left in its budget" />
      </div>
      <div class="controls top"><${OptOut} home=${home} /><${NewResident} name=${name} /></div>
    </section>
    <section><h2>Room and setting, ${unit()}</h2>
      <${TimeChart} id="history" label="Room temperature and setting" route="device" name=${name} usual=${USUAL} linesOf=${linesOf} /></section>
    <${Done} name=${name} />`;
}
