// The charts, on uPlot, and the controls that choose which hours a chart shows.

import { address, changeAddress } from "./address.js";
import { Waiting } from "./parts.js";
import { query, useAnswer } from "./service.js";
import { html, useLayoutEffect, useRef } from "./vendor/preact.js";
import { HOUR_MS, duration, fieldValue, instantsOf, moment, shortDay, site, span, time } from "./words.js";

export const BLUE = "#1f6fb2", ORANGE = "#d97400", GREY = "#59606c", GREEN = "#2f8f5b";
const AXIS = { stroke: GREY, grid: { stroke: "#e5e7eb", width: 1 }, ticks: { show: false }, font: "12px system-ui" };
const SPANS_H = [0.5, 1, 2, 6, 24, 168, 672], LEAST_H = 5 / 60, MOST_H = 672;

function seriesOf({ label, colour, width = 1.5, dash, bars, steps, scale }) {
  const paths = bars ? uPlot.paths.bars({ size: [0.8] }) : steps ? uPlot.paths.stepped({ align: 1 }) : undefined;
  const line = { label, stroke: colour, width, dash, points: { show: false }, ...(paths && { paths }) };
  // A series on the scale "share" is a pale band along the foot.
  return { ...line, ...(bars && { fill: colour }), ...(scale && { scale, width: 0, fill: `${colour}55` }) };
}

function shade(plot, spans) {
  const { ctx, bbox } = plot, x = (value) => plot.valToPos(value, "x", true);
  ctx.save();
  ctx.fillStyle = `${GREEN}22`;
  for (const [start, end] of spans) {
    const left = Math.max(x(start), bbox.left), right = Math.min(x(end), bbox.left + bbox.width);
    if (right > left) ctx.fillRect(left, bbox.top, right - left, bbox.height);
  }
  ctx.restore();
}

function timeTicks(_, ticks) {
  if (ticks[1] - ticks[0] > 22 * HOUR_MS) return ticks.map(shortDay);
  return ticks.map((ms, i) => (i && shortDay(ms) === shortDay(ticks[i - 1]) ? time(ms) : `${time(ms)}\n${shortDay(ms)}`));
}

function optionsFor(latest) {
  const { series, range, xTicks, xLabel, fromZero } = latest.current;
  const x = range ? { values: timeTicks, space: 72, size: 44 } : { values: (_, ticks) => ticks.map(xLabel), size: 26, ...(xTicks && { splits: () => xTicks }) };
  function zoom(plot) {
    const { left, width } = plot.select;
    if (width < 8) return;
    latest.current.onZoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
    plot.setSelect({ width: 0, height: 0 }, false);
  }
  return {
    width: 300, height: 200, padding: [10, 28, 0, 0], ms: 1, tzDate: (ms) => uPlot.tzDate(new Date(ms), site.zone),
    scales: {
      x: range ? { time: true, range: () => latest.current.range } : { time: false },
      y: fromZero ? { range: (_, low, high) => [Math.min(low ?? 0, 0), 1.08 * high || 1] } : {},
      share: { range: [0, 12] },
    },
    axes: [{ ...AXIS, ...x }, { ...AXIS, size: 46 }],
    series: [{ label: "Time", value: (_, ms) => (ms == null ? "" : moment(ms)) }, ...series.map(seriesOf)],
    legend: { live: Boolean(range) && matchMedia("(hover: hover)").matches },
    cursor: { show: Boolean(range), drag: { setScale: false } },
    hooks: { drawAxes: [(plot) => shade(plot, latest.current.spans ?? [])], setSelect: [zoom] },
  };
}

// Each of `series` is { label, colour, values, width, dash, bars, steps, scale }; null leaves a
// gap. With a `range`, x is in UTC milliseconds, and dragging over a part of it calls `onZoom`.
export function Chart(props) {
  const box = useRef(), plot = useRef(), latest = useRef();
  const { id, label, xs, series, range } = (latest.current = props);
  useLayoutEffect(() => {
    plot.current = new uPlot(optionsFor(latest), [[], ...series.map(() => [])], box.current);
    const resizing = new ResizeObserver(() => plot.current.setSize({ width: box.current.clientWidth, height: range ? 250 : 170 }));
    resizing.observe(box.current);
    return () => { resizing.disconnect(); plot.current.destroy(); };
  }, [series.map((line) => line.label).join()]);
  useLayoutEffect(() => { plot.current.setData([xs, ...series.map((line) => line.values)]); });
  return html`<div id=${id} ref=${box} class="chart" role="img" aria-label=${label} data-points=${xs.length} data-until=${xs.at(-1)} />`;
}

// The hours that the address asks for. Without an `end`, they are the latest, and move on.
export function chosenHours(usual) {
  const { hours, end } = address();
  const chosen = Number(hours) ? { hours: Number(hours), end: Number(end) || null } : { end: null, ...usual };
  return { hours: Math.min(Math.max(chosen.hours, LEAST_H), MOST_H), end_ms: chosen.end };
}

function show(hours, endMs) {
  hours = Math.min(Math.max(hours, LEAST_H), MOST_H);
  changeAddress({ hours: Number(hours.toFixed(4)), end: endMs == null || endMs >= site.nowMs ? null : Math.round(endMs) });
}

function TimeControls({ hours, end_ms: pastMs }) {
  const endMs = pastMs ?? site.nowMs, lengthMs = hours * HOUR_MS;
  const resize = (newHours) => show(newHours, pastMs && endMs - lengthMs / 2 + (newHours * HOUR_MS) / 2);
  function goTo(submit) {
    submit.preventDefault();
    const { value } = submit.target.elements.from, shown = Math.min(hours, 2);
    show(shown, (instantsOf(value)[0] ?? instantsOf(`${value.slice(0, 11)}04:00`)[0]) + shown * HOUR_MS);
  }
  return html`
    <div class="controls">
      <button aria-label="Earlier hours" onClick=${() => show(hours, endMs - lengthMs)}>‹</button>
      <select id="span" aria-label="Time shown" value=${hours} onChange=${(change) => resize(Number(change.target.value))}>
        ${[...new Set([...SPANS_H, hours])].sort((a, b) => a - b).map((h) => html`<option key=${h} value=${h}>${duration(h * HOUR_MS)}</option>`)}
      </select>
      <button aria-label="Later hours" aria-disabled=${!pastMs} onClick=${() => show(hours, endMs + lengthMs)}>›</button>
      <button aria-label="Zoom in" onClick=${() => resize(hours / 2)}>+</button>
      <button aria-label="Zoom out" onClick=${() => resize(hours * 2)}>−</button>
      <form onSubmit=${goTo}>
        <input name="from" type="datetime-local" aria-label="Show from this date and time" max=${fieldValue(site.nowMs)} required />
        <button>Show</button>
      </form>
    </div>
    ${pastMs && html`<p class="past" id="past">This is ${span(endMs - lengthMs, endMs)}, not the present.${" "}
      <button onClick=${() => show(hours, null)}>Back to now</button></p>`}`;
}

// A chart of any hours of the log. `linesOf` turns the route's answer into { xs, series }.
export function TimeChart({ id, label, route, name, usual, linesOf, fromZero }) {
  const chosen = chosenHours(usual), endMs = chosen.end_ms ?? site.nowMs;
  const everyMs = endMs < site.nowMs - HOUR_MS ? 600000 : chosen.hours > 24 ? 120000 : chosen.hours > 2 ? 15000 : 3000;
  const answer = useAnswer(query(route, { name, ...chosen }), everyMs), events = useAnswer(query("event-times", chosen), everyMs);
  const lines = answer.data && linesOf(answer.data);
  const isEmpty = lines && !answer.loading && lines.series.every((line) => line.values.every((value) => value == null));
  return html`
    <${TimeControls} ...${chosen} />
    <${Waiting} answer=${answer} />
    <div class=${answer.loading ? "loading" : ""}>
      ${lines && html`<${Chart} id=${id} label=${label} ...${lines} fromZero=${fromZero} spans=${events.data?.spans_ms}
        range=${[endMs - chosen.hours * HOUR_MS, endMs]} onZoom=${(from, to) => show((to - from) / HOUR_MS, to)} />`}
    </div>
    ${isEmpty && html`<p class="quiet">Nothing was logged in this time.</p>`}`;
}

export function PowerChart({ usual }) {
  const linesOf = (history) => ({
    xs: history.time_ms,
    series: [
      { label: "Baseline", colour: GREY, dash: [4, 4], values: history.baseline_kw },
      { label: "Target", colour: ORANGE, width: 3, values: history.target_kw },
      { label: "Power", colour: BLUE, values: history.power_kw },
    ],
  });
  return html`
    <${TimeChart} id="power" label="Power, target and baseline in kW" route="history" usual=${usual} linesOf=${linesOf} fromZero />
    <p class="quiet">The baseline is what we estimate that the fleet would draw if left alone. Events are shaded green.</p>`;
}
