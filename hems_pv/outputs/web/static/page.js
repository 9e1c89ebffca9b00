// Fetches the data while the page is in view, and puts it in place. Dates and times arrive as
// text in the site's zone, so the browser's own zone and clock play no part.

import * as cards from "./cards.js";
import { $, energy, html, known, styled } from "./dom.js";
import { drawEnergy } from "./energy-chart.js";
import { drawPower, sparkline } from "./power-chart.js";

const REFRESH_MS = 15000;
const RETRY_MS = 5000;
const PATIENCE_MS = 10000;
const narrow = matchMedia("(max-width: 720px)");

let data = null;
let chosenDay = null; // null: all days, or today where there is room for only one
let timer;

/** Leaves unchanged elements alone, so that a refresh keeps selected text and the focus. */
function fill(box, elements) {
  const old = [...box.children];
  const same = old.length === elements.length && old.every((e, n) => e.isEqualNode(elements[n]));
  if (!same) box.replaceChildren(...elements);
}

function dayButton(day, index, pressed) {
  const [range, unit] = energy(day.p10_wh, day.p90_wh);
  const button = html(
    "button",
    "",
    html("span", "name", day.name, html("span", "roomy muted", ` · ${day.short_date}`)),
    sparkline(data, day),
    html("span", "energy", ...styled(energy(day.energy_wh))),
    html("span", "muted", range, html("span", "roomy", ` ${unit}`)),
  );
  button.setAttribute("aria-pressed", pressed);
  button.onclick = () => {
    chosenDay = chosenDay === index && !narrow.matches ? null : index;
    drawCharts();
    $("#days").children[index].focus();
  };
  return button;
}

function drawCharts() {
  if (!data) return;
  const only = data.days[chosenDay ?? (narrow.matches ? 0 : -1)];
  const forecast = data.days.some((day) => known(day.energy_wh));
  $("#days").hidden = $("#forecast .legend").hidden = !forecast;
  $("#forecast h2").textContent = forecast ? "The coming days" : "Measured today";
  fill($("#days"), data.days.map((day, index) => dayButton(day, index, day === only)));
  drawPower($("#power-chart"), data, only ? [only] : data.days);

  const past = data.outcomes.some((day) => known(day.measured_wh) || known(day.forecast_wh));
  $("#energy-chart").hidden = $("#record .legend").hidden = !past;
  $("#no-outcomes").hidden = past;
  if (past) drawEnergy($("#energy-chart"), data.outcomes);
}

function setVerdict({ state, text }) {
  Object.assign($("#verdict"), { className: `pill ${state}`, textContent: text, hidden: false });
}

function render() {
  $("main").hidden = false;
  $("#clock").textContent = data.clock;
  $("#basis").textContent = data.footnote;
  $("#scored").textContent = data.accuracy?.period ?? "";
  $("#version").textContent = `hems-pv ${data.version}`;
  setVerdict(data.verdict);
  for (const name of ["notices", "figures", "credits"]) fill($(`#${name}`), cards[name](data));
  for (const name of ["accuracy", "roof", "weights", "health"]) {
    fill($(`#${name} .content`), cards[name](data));
  }
  drawCharts();
}

/** Gives {fresh}, or {trouble} in words. */
async function load() {
  try {
    const reply = await fetch("page/data.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
    const body = await reply.json();
    return reply.ok ? { fresh: body } : { trouble: `hems-pv answers: ${body.error}.` };
  } catch {
    return { trouble: "hems-pv does not answer." };
  }
}

async function refresh() {
  if (document.hidden && data) return;
  const { fresh, trouble } = await load();
  clearTimeout(timer);
  timer = setTimeout(refresh, fresh ? REFRESH_MS : RETRY_MS);
  $("#unreachable").hidden = Boolean(fresh);
  $("main").classList.toggle("stale", !fresh);
  if (fresh) {
    data = fresh;
    render();
  } else {
    const age = data ? ` The figures below are from ${data.clock}.` : "";
    $("#unreachable").textContent = `${trouble}${age} This page keeps trying.`;
    setVerdict({ state: "failed", text: "No data" });
  }
}

document.addEventListener("visibilitychange", refresh);
new ResizeObserver(drawCharts).observe($("main"));
refresh();
