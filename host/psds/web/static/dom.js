// Small helpers for the document. Text only ever goes in as textContent, so a node's name cannot become markup.

export function fromTemplate(id) {
  return document.importNode(document.getElementById(id).content, true);
}

/** Sets the text of descendants of `element`, by class name. */
export function fill(element, texts) {
  for (const [name, text] of Object.entries(texts)) setText(element.querySelector(`.${name}`), text);
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Gives each series one child of `parent`, in order of their names. */
export function showSeries(parent, allSeries, create) {
  if (parent.children.length === allSeries.length) return;
  for (const series of allSeries) series.element ??= create(series);
  const sorted = [...allSeries].sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
  parent.replaceChildren(...sorted.map((series) => series.element));
}

export function number(value, decimals, unit = "") {
  if (!Number.isFinite(value)) return "–";
  return Number(value.toFixed(decimals)).toFixed(decimals).replace("-", "−") + unit;
}

export function duration(seconds) {
  return seconds < 120 ? `${Math.floor(seconds)} s` : `${Math.floor(seconds / 60)} min`;
}
