// Numbers, temperatures and times as people read them: in the site's zone, and always with a date.

export const MINUTE_MS = 60000, HOUR_MS = 60 * MINUTE_MS, DAY_MS = 24 * HOUR_MS;
export const site = { zone: "UTC", fahrenheit: false, nowMs: 0, paused: false };

export function number(value, digits = 0) {
  if (value == null) return "–";
  const text = value.toFixed(digits);
  return Number(text) === 0 ? text.replace("-", "") : text;
}

export const count = (n, one, many = `${one}s`) => `${n} ${n === 1 ? one : many}`;
export const power = (kw) => `${number(kw, Math.abs(kw) >= 100 ? 0 : 1)}\u00a0kW`;
export const percent = (share) => `${number(100 * share)}\u00a0%`;
export const unit = () => (site.fahrenheit ? "°F" : "°C");
export const inUnit = (celsius) => (celsius == null ? null : site.fahrenheit ? celsius * 1.8 + 32 : celsius);
export const degrees = (celsius) => (celsius == null ? "–" : `${number(inUnit(celsius), 1)}\u00a0${unit()}`);
export const difference = (celsius) => `${number(celsius * (site.fahrenheit ? 1.8 : 1), 1)}\u00a0${unit()}`;

const local = (ms, options) => new Date(ms).toLocaleString([], { timeZone: site.zone, ...options });
export const time = (ms) => local(ms, { hour: "numeric", minute: "2-digit" });
export const shortDay = (ms) => local(ms, { month: "short", day: "numeric" });
export const zoneName = (ms) => local(ms, { timeZoneName: "short" }).split(" ").at(-1);

export function day(ms) {
  const isOtherYear = local(ms, { year: "numeric" }) !== local(site.nowMs, { year: "numeric" });
  return local(ms, { weekday: "short", month: "short", day: "numeric", ...(isOtherYear && { year: "numeric" }) });
}

export const moment = (ms) => `${day(ms)}, ${time(ms)}`;
export const span = (startMs, endMs) => `${moment(startMs)} to ${day(startMs) === day(endMs) ? time(endMs) : moment(endMs)}`;

export function duration(ms) {
  const minutes = Math.max(Math.round(ms / MINUTE_MS), 1);
  if (minutes >= 2880) return `${Math.round(minutes / 1440)} days`;
  if (minutes < 60) return `${minutes}\u00a0min`;
  return `${Math.floor(minutes / 60)}\u00a0h${minutes % 60 ? ` ${minutes % 60}\u00a0min` : ""}`;
}

// As a date-and-time field holds it, such as "2026-07-15T16:00". Swedish dates have that order.
export const fieldValue = (ms) => new Date(ms).toLocaleString("sv-SE", { timeZone: site.zone }).replace(" ", "T").slice(0, 16);

// When the site's clocks show this field's value. At a clock change that is never, or twice.
export function instantsOf(value) {
  const asUtc = Date.parse(`${value}Z`);
  if (Number.isNaN(asUtc)) return [];
  const offsets = [asUtc - DAY_MS, asUtc + DAY_MS].map((ms) => Date.parse(`${fieldValue(ms)}Z`) - ms);
  return [...new Set(offsets.map((offset) => asUtc - offset))].filter((ms) => fieldValue(ms) === value);
}
