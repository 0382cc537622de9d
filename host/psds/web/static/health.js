// The table of the anchors' health, and the list of events, as they were at some time.

import { duration, fill, number, setText } from "./dom.js";

const NOTABLE_REJECTED = 0.2;
const LISTED_EVENTS = 10;
const TROUBLES = {
  silent: ["Silent", "bad"],
  swapped: ["Swapped", "bad"],
  disagrees: ["Moved or blocked", "bad"],
  lossy: ["Losing ranges", "warn"],
};

export function showHealth(anchors, time, setup, state) {
  const figures = setup.past_health.length ? (lastAt(setup.past_health, time)?.[1] ?? {}) : state.health;
  for (const anchor of anchors) {
    const [own, changes] = [figures[anchor.id], state.changes[anchor.id]];
    const [since, status, words] = lastAt(changes ?? [], time) ?? [];
    // The whole run's figures speak only for an anchor whose trouble has no known beginning.
    const [text, kind] = TROUBLES[status] ?? byFigures(own, changes?.length ? {} : state.health[anchor.id]);
    anchor.kind = own || TROUBLES[status] ? kind : "";
    Object.assign(anchor.element.querySelector(".health"), { className: `health ${kind}`, title: words ?? "" });
    fill(anchor.element, {
      name: anchor.name,
      health: status === "silent" ? `${text} ${duration(time - since)}` : text,
      residual: number(100 * (own?.residual_m ?? NaN), 0, " cm"),
      rejected: number(100 * (own?.rejected ?? NaN), 0, "%"),
      lost: number(100 * (own?.lost ?? NaN), 0, "%"),
    });
  }
}

/** The newest first. */
export function showEvents(list, time, events) {
  const shown = events.filter(([at]) => at <= time).slice(-LISTED_EVENTS).reverse();
  while (list.children.length > shown.length) list.lastChild.remove();
  shown.forEach(([at, text], index) => {
    setText(list.children[index] ?? list.appendChild(document.createElement("li")), `${duration(time - at)} ago: ${text}`);
  });
}

function lastAt(entries, time) {
  return entries.findLast(([at]) => at <= time);
}

function byFigures(soFar, whole) {
  if (!soFar?.ranges) return ["Not heard", "warn"];
  if (whole?.suspected) return ["Check position", "bad"];
  return whole?.rejected > NOTABLE_REJECTED ? ["Many outliers", "warn"] : ["Good", "good"];
}
