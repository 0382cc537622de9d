// Polls the server, hands what is new to the view, and says whether the data is flowing.

import { duration, setText } from "./dom.js";
import { linksView } from "./links.js";
import { mapView } from "./map.js";
import { Series } from "./series.js";
import { inWords } from "./statuses.js";

const VIEWS = { links: linksView, map: mapView };
const LIVE_POLL_MS = { links: 200, map: 100 };
const SLOW_POLL_MS = 1000;
const TIMEOUT_MS = 3000;
const FIRST_TIMEOUT_MS = 60000; // the first answer can hold a whole file
const OVERLAP_S = 0.25; // the server may still replace its newest samples

let run = null; // all that is known of one run of psds
let failed = false;

async function request() {
  const since = run ? run.state.now_s - OVERLAP_S : 0;
  const abort = new AbortController();
  let timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  try {
    const response = await fetch(run ? `state?run=${run.state.run}&since=${since}` : "state", { signal: abort.signal });
    clearTimeout(timer);
    const long = !run || response.headers.get("Content-Length") > 100000;
    timer = setTimeout(() => abort.abort(), long ? FIRST_TIMEOUT_MS : TIMEOUT_MS);
    return { since, state: await response.json() };
  } catch {
    return null;
  } finally {
    clearTimeout(timer);
  }
}

function accept({ since, state }) {
  if (state.setup) {
    run?.view.close();
    run = { setup: state.setup, series: new Map() };
  }
  run.state = state;
  run.receivedMs = performance.now();
  for (const { id, name, gap, samples } of state.series) {
    if (run.series.has(id)) run.series.get(id).gap = gap;
    if (!samples.length) continue;
    if (!run.series.has(id)) run.series.set(id, new Series(name, run.series.size));
    run.series.get(id).replace(since, samples);
  }
  if (state.setup) {
    const main = document.querySelector("main");
    main.className = state.setup.view;
    main.replaceChildren();
    setText(document.getElementById("title"), state.setup.title);
    run.view = VIEWS[state.setup.view](main, state.setup, [...run.series.values()]);
  }
}

/** Returns the short status, its class, and a notice if there is something to explain. */
function condition(allSeries, now) {
  if (failed) return ["Disconnected", "bad", "psds has stopped or is out of reach. This page reconnects by itself."];
  const overflow = run.state.overflowed && `Only the first ${allSeries.length} tags or links are shown.`;
  const remark = overflow || run.view.remark?.();
  if (run.state.reading) return ["Working", "warn", "psds is still working. The result will appear here."];
  if (run.setup.mode !== "live") return [run.setup.mode === "file" ? "Replay" : "Result", "", remark];
  if (run.state.outage) return ["Gateway lost", "bad", run.state.outage];
  if (!allSeries.length) return ["Waiting for data", "warn", remark];
  if (allSeries.every(({ gap }) => gap)) return ["No data", "bad", `The data has stopped. ${inWords(allSeries[0].gap)}.`];
  const silence = Math.min(...allSeries.map((series) => series.silence(now)));
  if (silence) return ["No data", "bad", `The data stopped ${duration(silence)} ago.`];
  return ["Live", "good", remark];
}

function show() {
  const allSeries = run ? [...run.series.values()] : [];
  const now = run ? run.state.now_s + (performance.now() - run.receivedMs) / 1000 : 0;
  const [text, kind, explanation] = condition(allSeries, now);
  const status = document.getElementById("status");
  const notice = document.getElementById("notice");
  setText(status, text);
  status.className = kind;
  setText(notice, explanation || "");
  notice.className = kind === "bad" ? kind : "";
  notice.hidden = !explanation;
  run?.view.update(allSeries, now, run.state);
}

async function poll() {
  const answer = document.hidden && run ? undefined : await request();
  if (answer !== undefined) {
    failed = !answer;
    if (answer) accept(answer);
    show();
  }
  setTimeout(poll, !failed && run.setup.mode === "live" ? LIVE_POLL_MS[run.setup.view] : SLOW_POLL_MS);
}

poll();
