// Energy by past day: a bar for what was measured, and a mark where the forecast put it.

import { energy, known, largest, plain, svg } from "./dom.js";
import { frame, label, readable } from "./plot.js";

const LABEL_ROOM = 58;

export function drawEnergy(box, outcomes) {
  const peak = largest(outcomes.flatMap((day) => [day.measured_wh, day.forecast_wh]));
  const plot = frame(box, peak, "kWh");
  const pitch = plot.width / outcomes.length;
  const half = pitch * 0.33;
  const every = Math.ceil(LABEL_ROOM / pitch);
  const points = outcomes.map((day, n) => {
    const x = plot.left + (n + 0.5) * pitch;
    if (known(day.measured_wh)) {
      const height = Math.max(1, plot.bottom - plot.y(day.measured_wh));
      const bar = { x: x - half, y: plot.bottom - height, width: 2 * half, height };
      plot.canvas.append(svg("rect", { class: "bar measured", rx: Math.min(3, half / 2), ...bar }));
    }
    if (known(day.forecast_wh)) {
      const d = `M${x - half},${plot.y(day.forecast_wh)}h${2 * half}`;
      plot.canvas.append(
        svg("path", { class: "mark halo", d }),
        svg("path", { class: "mark expected", d }),
      );
    }
    if ((outcomes.length - 2 - n) % every === 0) {
      plot.canvas.append(label(x, plot.bottom + 18, day.short_date));
    }
    const rows = [
      { series: "expected", name: "Forecast", text: plain(energy(day.forecast_wh)) },
      { series: "measured", name: "Measured", text: plain(energy(day.measured_wh)) },
    ];
    return { x, title: day.date, rows };
  });
  readable(plot, points);
}
