// What both charts share: the value axis, and reading values by mouse, finger or keyboard.

import { html, svg } from "./dom.js";

const MARGIN = { left: 44, top: 28, bottom: 22 };
const NARROW_LEFT = 30;
const TIP_DISTANCE = 14;

function gridStep(peak) {
  const decade = 10 ** Math.floor(Math.log10(peak / 5));
  return decade * [1, 2, 5, 10].find((step) => step * decade * 5 >= peak);
}

/** Empties `box` and draws an axis from 0 to at least `peak`, labelled in thousands. */
export function frame(box, peak, unit) {
  const { clientWidth: width, clientHeight: height } = box;
  const left = width < 500 ? NARROW_LEFT : MARGIN.left;
  const bottom = height - MARGIN.bottom;
  const reach = peak > 0 ? Math.max(peak, 250) : 1000;
  const step = gridStep(reach);
  const steps = Math.ceil(reach / step);
  const y = (value) => bottom - (value / (steps * step)) * (bottom - MARGIN.top);
  const canvas = svg("svg", { width, height, "aria-hidden": true });
  const plot = { box, canvas, left, width: width - left, top: MARGIN.top, bottom, y };
  for (let n = 0; n <= steps; n++) {
    const level = Math.round(y(n * step)) + 0.5;
    canvas.append(
      svg("path", { class: "grid", d: `M${left},${level}H${width}` }),
      label(left - 8, level + 4, String(Number(((n * step) / 1000).toPrecision(6))), "end"),
    );
  }
  canvas.append(label(left - 8, MARGIN.top - 13, unit, "end"));
  box.replaceChildren(canvas);
  return plot;
}

export const label = (x, y, text, anchor = "middle") =>
  svg("text", { x, y, "text-anchor": anchor }, text);

export const upright = (plot, x, className) =>
  svg("path", { class: className, d: `M${x},${plot.top}V${plot.bottom}` });

/** Makes points readable. Each is {x, title, rows: [{series, name, text, dot}]}, left to right. */
export function readable(plot, points) {
  const { box } = plot;
  const cursor = svg("g", {});
  const tip = html("div", "tip");
  tip.setAttribute("role", "status");
  plot.canvas.append(cursor);
  box.append(tip);

  // The position is kept on the box, so that a reading outlives a refresh of the data.
  function show(index) {
    const point = points[index];
    tip.hidden = !point;
    cursor.replaceChildren();
    box.reading = point ? index : undefined;
    if (!point) return;
    cursor.append(upright(plot, point.x, "cursor"));
    for (const { series, dot } of point.rows.filter((row) => Number.isFinite(row.dot))) {
      cursor.append(svg("circle", { class: `dot ${series}`, cx: point.x, cy: plot.y(dot), r: 5 }));
    }
    const rows = point.rows.map((row) => html("li", row.series, row.name, html("b", "", row.text)));
    tip.replaceChildren(html("b", "", point.title), html("ul", "", ...rows));
    placeTip(tip, point.x, box.clientWidth);
  }

  function follow(event) {
    const x = event.clientX - box.getBoundingClientRect().left;
    const distances = points.map((point) => Math.abs(point.x - x));
    show(distances.indexOf(Math.min(...distances)));
  }

  box.onpointerdown = box.onpointermove = follow;
  box.dismiss = () => show();
  box.onpointerleave = (event) => event.pointerType === "mouse" && show();
  box.onpointercancel = box.onblur = box.dismiss;
  box.onkeydown = (event) => {
    const last = points.length - 1;
    const moves = {
      ArrowRight: Math.min((box.reading ?? -1) + 1, last),
      ArrowLeft: Math.max((box.reading ?? last + 1) - 1, 0),
      Home: 0,
      End: last,
      Escape: undefined,
    };
    if (!(event.key in moves)) return;
    event.preventDefault();
    show(moves[event.key]);
  };
  show(box.reading);
}

// A lifted finger leaves its reading up, until a touch elsewhere.
document.addEventListener("pointerdown", (event) => {
  for (const box of document.querySelectorAll(".chart")) {
    if (!box.contains(event.target)) box.dismiss?.();
  }
});

/** Beside the cursor where there is room; otherwise above the chart, clear of the finger. */
function placeTip(tip, x, room) {
  const width = tip.offsetWidth;
  const sides = [x + TIP_DISTANCE, x - TIP_DISTANCE - width];
  const beside = sides.find((left) => left >= 0 && left + width <= room);
  const above = room < 500 || beside === undefined;
  tip.style.left = `${above ? Math.max(0, Math.min(x - width / 2, room - width)) : beside}px`;
  tip.style.top = `${above ? MARGIN.top - 4 - tip.offsetHeight : MARGIN.top}px`;
}
