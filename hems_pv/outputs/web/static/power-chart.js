// Power by time of day: the forecast in its band, and today's measurements over it.

import { known, largest, plain, power, svg } from "./dom.js";
import { frame, label, readable, upright } from "./plot.js";

const LABEL_ROOM = 52;

const peakOf = (days) =>
  largest(days.flatMap((day) => [...day.power_w, ...day.p90_w, ...day.measured_w]));

/** The slots [first, end) in which any day produces, and an hour either side. */
function daylight(days, slotMinutes) {
  const floor = peakOf(days) / 500; // above what an inverter reports in standby
  const lit = days.flatMap((day) =>
    day.power_w.flatMap((watts, n) =>
      largest([watts, day.p90_w[n], day.measured_w[n]]) > floor ? [n] : [],
    ),
  );
  const length = largest(days.map((day) => day.power_w.length));
  if (!lit.length || !days.some((day) => known(day.energy_wh))) return [0, length];
  const margin = 60 / slotMinutes;
  return [Math.max(0, Math.min(...lit) - margin), Math.min(length, largest(lit) + 1 + margin)];
}

/** Runs of neighbouring [x, y]. A missing value is a gap, never a zero. */
function runs(values, [first, end], x, y) {
  const found = [[]];
  for (let n = first; n < end; n++) {
    const within = n === first ? 0 : n === end - 1 ? 1 : 0.5; // so that neighbouring days join
    if (known(values[n])) found.at(-1).push([x(n + within), y(Math.max(0, values[n]))]);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

// The closing "h0" makes a run of one point show as a dot.
const trace = (run) => `M${run.map((point) => point.map((v) => v.toFixed(1))).join("L")}h0`;

function shapes(day, slots, x, y) {
  const of = (values) => runs(values, slots, x, y);
  const path = (className, parts) => svg("path", { class: className, d: parts.join("") });
  const lows = of(day.p10_w);
  const measured = of(day.measured_w);
  return [
    path("band", of(day.p90_w).map((run, n) => `${trace([...run, ...lows[n].reverse()])}Z`)),
    path("area measured", measured.map((run) => `${trace(run)}V${y(0)}H${run[0][0]}Z`)),
    path("line expected", of(day.power_w).map(trace)),
    path("line measured", measured.map(trace)),
  ];
}

function hourLabels(plot, day, [first, end], x, slotMinutes) {
  const hourWidth = x(60 / slotMinutes) - x(0);
  const every = [1, 2, 3, 4, 6].find((hours) => hours * hourWidth >= LABEL_ROOM) ?? 12;
  return day.times.flatMap((time, n) => {
    const [hour, minute] = time.split(":").map(Number);
    const inside = x(n) - x(first) >= LABEL_ROOM / 3 && x(end) - x(n) >= LABEL_ROOM / 3;
    const due = hour % every === 0 && minute < slotMinutes && day.times.indexOf(time) === n;
    return inside && due ? [label(x(n), plot.bottom + 18, time)] : [];
  });
}

function readings(day, [first, end], x) {
  const row = (series, name, dot) => ({ series, name, dot, text: plain(power(dot)) });
  return day.power_w.slice(first, end).map((watts, offset) => {
    const n = first + offset;
    const rows = [];
    if (known(watts)) {
      const text = plain(power(day.p10_w[n], day.p90_w[n]));
      rows.push(row("expected", "Forecast", watts), { series: "band", name: "Likely range", text });
    }
    if (known(day.measured_w[n]) || !rows.length) {
      rows.push(row("measured", "Measured", day.measured_w[n]));
    }
    return { x: x(n + 0.5), title: `${day.date}, ${day.times[n]}–${day.times[n + 1]}`, rows };
  });
}

/** Draws `shown`, some of the data's days, side by side. The scale is that of all days. */
export function drawPower(box, data, shown) {
  const plot = frame(box, peakOf(data.days), "kW");
  const slots = daylight(data.days, data.slot_minutes);
  const [first, end] = slots;
  const width = plot.width / shown.length;
  const points = shown.flatMap((day, position) => {
    const x = (slot) => plot.left + width * (position + (slot - first) / (end - first));
    if (position > 0) plot.canvas.append(upright(plot, Math.round(x(first)) + 0.5, "grid"));
    plot.canvas.append(
      ...shapes(day, slots, x, plot.y),
      ...hourLabels(plot, day, slots, x, data.slot_minutes),
    );
    if (day === data.days[0] && data.now_slot > first && data.now_slot < end) {
      const now = x(data.now_slot);
      plot.canvas.append(upright(plot, now, "now"), label(now, plot.top - 6, "now"));
    }
    return readings(day, slots, x);
  });
  readable(plot, points);
}

export function sparkline(data, day) {
  const slots = daylight(data.days, data.slot_minutes);
  const peak = peakOf(data.days) || 1;
  const x = (slot) => (100 * (slot - slots[0])) / (slots[1] - slots[0]);
  const y = (watts) => 98 - (96 * watts) / peak;
  const box = { viewBox: "-5 0 110 100", preserveAspectRatio: "none", "aria-hidden": true };
  return svg("svg", box, ...shapes({ ...day, measured_w: [] }, slots, x, y));
}
