// Small SVG charts. Text is only ever set as text.

export const BLUE = "#1f6fb2", ORANGE = "#e07b00", GREY = "#6b7280", GREEN = "#2f8f5b";
const LEFT = 44, RIGHT = 10, TOP = 24, BOTTOM = 22;

function add(parent, name, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function roundTicks(low, high) {
  const rough = (high - low) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// Each series is { label, colour, values, width, dash, bars }. A null value leaves a gap.
export function chart(box, xs, series, { xTicks, xLabel, fromZero = false, marks = [] }) {
  const width = box.clientWidth, height = box.clientHeight;
  const known = series.flatMap((own) => own.values).filter((value) => value !== null);
  box.replaceChildren();
  if (xs.length < 2 || !known.length) return;
  const svg = add(box, "svg", { width, height, role: "img" });
  const pad = (Math.max(...known) - Math.min(...known)) * 0.06 || 1;
  const low = fromZero ? 0 : Math.min(...known) - pad, high = Math.max(...known) + pad;
  const x = (value) => LEFT + ((value - xs[0]) / (xs.at(-1) - xs[0])) * (width - LEFT - RIGHT);
  const y = (value) => height - BOTTOM - ((value - low) / (high - low)) * (height - TOP - BOTTOM);
  for (const tick of roundTicks(low, high)) {
    add(svg, "line", { x1: LEFT, x2: width - RIGHT, y1: y(tick), y2: y(tick), stroke: "#e5e7eb" });
    add(svg, "text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end", fill: GREY }, +tick.toFixed(2));
  }
  for (const tick of xTicks ?? [0.12, 0.5, 0.88].map((share) => xs[0] + share * (xs.at(-1) - xs[0]))) {
    add(svg, "text", { x: x(tick), y: height - 5, "text-anchor": "middle", fill: GREY }, xLabel(tick));
  }
  for (const mark of marks.filter((own) => own >= xs[0] && own <= xs.at(-1))) {
    add(svg, "line", { x1: x(mark), x2: x(mark), y1: TOP, y2: y(low), stroke: ORANGE, "stroke-width": 2 });
  }
  let legendX = LEFT;
  for (const own of series) {
    const path = own.values.map((value, i) => {
      if (value === null) return "";
      if (own.bars) return `M${x(xs[i])},${y(0)}V${y(value)}`;
      return `${i && own.values[i - 1] !== null ? "L" : "M"}${x(xs[i]).toFixed(1)},${y(value).toFixed(1)}`;
    });
    const thickness = own.bars ? (0.8 * (width - LEFT - RIGHT)) / xs.length : (own.width ?? 1.5);
    add(svg, "path", {
      d: path.join(""), fill: "none", stroke: own.colour, "stroke-width": thickness,
      "stroke-dasharray": own.dash ?? "", "data-series": own.label,
    });
    legendX += add(svg, "text", { x: legendX, y: 12, fill: own.colour }, `● ${own.label}`).getComputedTextLength() + 14;
  }
}
