// The view of psds range: one card for each link.

import { duration, fill, fromTemplate, number, showSeries } from "./dom.js";
import { HISTORY_S } from "./series.js";
import { inWords } from "./statuses.js";

const HOLD_S = 1; // for so long, a distance outlasts attempts that fail
const RECENT_S = 10;
const LEAST_SPAN_M = 0.2; // so that noise alone does not fill the history's height
const NOTABLE_LOSS = 0.1;

export function linksView(main) {
  return {
    update(allSeries, now) {
      const count = allSeries.length;
      main.style.setProperty("--card-width", count <= 4 ? "max(300px, 40%)" : count <= 12 ? "max(300px, 26%)" : "170px");
      main.style.setProperty("--digit-height", count <= 2 ? "42vh" : count <= 6 ? "19vh" : "11vh");
      showSeries(main, allSeries, () => fromTemplate("link").firstElementChild);
      for (const series of allSeries) showLink(series, now);
    },
    close() {},
  };
}

function unpack([time, status, distance, signal, attempts, failures]) {
  return { time, status, distance, signal, attempts, failures };
}

function showLink(series, now) {
  const card = series.element;
  const samples = series.between(now - HISTORY_S, now).map(unpack);
  const last = unpack(series.samples.at(-1));
  const shown = [...samples, last].findLast(({ time, distance }) => distance !== null && last.time - time < HOLD_S);
  const silence = series.silence(now);
  const fault = inWords(series.gap || (silence ? `No data for ${duration(silence)}` : shown ? "" : last.status));

  const recent = silence ? [] : samples.filter(({ time }) => time > now - RECENT_S);
  const first = recent[0] ?? last;
  const attempts = last.attempts - first.attempts;
  const failures = last.failures - first.failures;
  const signals = recent.slice(-10).map(({ signal }) => signal).filter(Number.isFinite);

  card.classList.toggle("failed", Boolean(fault));
  card.querySelector(".loss").classList.toggle("bad", failures / attempts >= NOTABLE_LOSS);
  fill(card, {
    name: series.name,
    distance: fault ? "" : number(shown.distance, 2),
    fault,
    signal: number(signals.reduce((sum, signal) => sum + signal, 0) / signals.length, 0, " dBm"),
    rate: number((attempts - failures) / (last.time - first.time), 1, " Hz"),
    loss: number((100 * failures) / attempts, 0, "%"),
  });
  drawHistory(card, samples, now, series.patience(series.samples.length - 1));
}

function drawHistory(card, samples, now, patience) {
  const distances = samples.map(({ distance }) => distance).filter(Number.isFinite);
  const [least, most] = [Math.min(...distances), Math.max(...distances)];
  const span = Math.max(1.2 * (most - least), LEAST_SPAN_M);
  const top = (most + least + span) / 2;
  let line = "";
  let losses = "";
  samples.forEach(({ time, distance, failures }, index) => {
    const before = samples[index - 1];
    const x = (1000 * (1 - (now - time) / HISTORY_S)).toFixed(1);
    if (distance === null || failures > before?.failures) losses += `M${x} 92V100`;
    if (distance === null) return;
    const joined = before && before.distance !== null && time - before.time <= patience;
    const y = ((100 * (top - distance)) / span).toFixed(1);
    line += joined ? `L${x} ${y}` : `M${x} ${y}h0`;
  });
  card.querySelector(".line").setAttribute("d", line);
  card.querySelector(".losses").setAttribute("d", losses);
  fill(card, { high: distances.length ? number(top, 2) : "", low: distances.length ? number(top - span, 2) : "" });
}
