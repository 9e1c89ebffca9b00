// The parts of the page that are mostly words. Each function turns data into elements.

import { energy, html, known, largest, plain, power, styled, svg } from "./dom.js";

const FLAT_DEG = 5;
const DIAL_RADIUS = 62;
const WEDGE_DEG = 20;

const empty = (text) => [html("p", "empty", text)];
const rows = (items) => html("ul", "rows", ...items);
const muted = (text) => text && html("span", "muted", text);
const row = (name, value, ...below) => html("li", "", html("span", "", name), value, ...below);
const bold = (text) => html("b", "", text);
const table = (items) => rows(items.map(([name, text, note]) => row(name, bold(text), muted(note))));

export function notices(data) {
  return data.notices.map(({ state, title, text }) =>
    html("p", `notice ${state}`, bold(`${title} `), text),
  );
}

export function figures(data) {
  const [today, tomorrow = {}] = data.days;
  const expected = today.power_w[Math.floor(data.now_slot)];
  const likely = (day) =>
    known(day.energy_wh) ? `likely ${plain(energy(day.p10_wh, day.p90_wh))}` : "no forecast yet";
  const now = known(expected) ? `forecast ${plain(power(expected))}` : "at the inverter";
  const rest = known(data.remaining_wh) ? "still expected" : "no forecast yet";
  return [
    ["Power now", power(data.power_w), known(data.power_w) ? now : data.why_no_reading],
    ["Measured today", energy(data.measured_wh), data.measured_note],
    ["Rest of today", energy(data.remaining_wh), rest],
    ["Tomorrow", energy(tomorrow.energy_wh), likely(tomorrow)],
  ].map(([name, quantity, note]) =>
    html(
      "div",
      "card",
      html("dt", "", name),
      html("dd", "figure", ...styled(quantity)),
      html("dd", "muted", note),
    ),
  );
}

export function accuracy(data) {
  if (!data.accuracy) return empty("Known once a whole day has been forecast and measured.");
  return [table(data.accuracy.rows)];
}

/** Each face is a wedge that points where it does, with an area in proportion to its power. */
function compass(faces) {
  const at = (degrees, radius) => {
    const angle = (degrees * Math.PI) / 180;
    return [radius * Math.sin(angle), -radius * Math.cos(angle)];
  };
  const top = largest(faces.map((face) => face.peak_power_w)) || 1;
  const wedges = faces.map((face) => {
    const r = (DIAL_RADIUS - 4) * Math.sqrt(face.peak_power_w / top);
    if (face.tilt_deg < FLAT_DEG) return svg("circle", { class: "face", r: r / 3 });
    const [from, to] = [-WEDGE_DEG, WEDGE_DEG].map((side) => at(face.azimuth_deg + side, r));
    return svg("path", { class: "face", d: `M0,0L${from}A${r},${r} 0 0 1 ${to}Z` });
  });
  const letters = [..."NESW"].map((letter, n) => {
    const [x, y] = at(n * 90, DIAL_RADIUS + 12);
    return svg("text", { x, y }, letter);
  });
  const r = DIAL_RADIUS;
  return svg(
    "svg",
    { class: "compass", viewBox: "-84 -84 168 168", "aria-hidden": true },
    svg("circle", { class: "dial", r }),
    svg("circle", { class: "grid", r: r / 2 }),
    svg("path", { class: "grid", d: `M${-r},0H${r}M0,${-r}V${r}` }),
    ...wedges,
    ...letters,
  );
}

export function roof(data) {
  if (!data.roof) return empty("Its direction and size are learned from the first days of sun.");
  return [compass(data.roof.faces), table(data.roof.rows)];
}

export function weights(data) {
  if (!data.weights.length) return empty("The models are weighed once they have a record.");
  const items = data.weights.map(([name, share]) => {
    const bar = html("div");
    bar.style.width = `${100 * share}%`;
    return row(name, bold(`${Math.round(100 * share)} %`), html("div", "share", bar));
  });
  return [rows(items), html("p", "muted note", "Each model’s share of the day-ahead forecast.")];
}

export function health(data) {
  const items = data.parts.map(([name, state, detail]) =>
    row(name, html("span", `state ${state}`, state === "ok" ? "OK" : state), muted(detail)),
  );
  return [rows(items)];
}

export function credits(data) {
  return data.credits.map(({ text, url }) => {
    if (!/^https?:\/\//i.test(url)) return html("span", "", text);
    return Object.assign(html("a", "", text), { href: url, rel: "noreferrer", target: "_blank" });
  });
}
