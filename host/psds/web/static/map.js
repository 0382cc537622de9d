// The view of psds locate: the map, and the tables of tags and anchors beside it.

import { Camera, steer } from "./camera.js";
import { duration, fill, fromTemplate, number, showSeries } from "./dom.js";
import { drawMap } from "./drawing.js";
import { showEvents, showHealth } from "./health.js";
import { timePlayer } from "./player.js";
import { HISTORY_S } from "./series.js";
import { inWords } from "./statuses.js";

const MANY_TAGS = 8; // beyond which the trails are shorter
const SHORT_TRAIL_S = 5;
const NOTABLE_STRETCH = 1.05;
const ZOOM_STEP = 1.5;
const CLICK_RADIUS_PX = 18;
// Without this, an SVG keeps its own proportions and does not fill the extent as other pictures do.
const STRETCH_SVG = "#svgView(preserveAspectRatio(none))";

export function mapView(main, setup, firstSeries) {
  main.append(fromTemplate("map"));
  const find = (selector) => main.querySelector(selector);
  const [canvas, plan] = [find("canvas"), find(".plan")];
  const camera = new Camera();
  const anchors = setup.anchors.map((anchor) => ({ ...anchor, element: fromTemplate("anchor").firstElementChild }));
  const corners = setup.zones.flatMap(({ polygons }) => polygons.flat(2));
  let [allSeries, tags, now, state, followed, frame] = [firstSeries, [], 0, null, null, null];

  function redraw() {
    frame ??= requestAnimationFrame(() => {
      frame = null;
      draw();
    });
  }

  function draw() {
    const time = player?.time ?? (setup.mode === "live" ? now : 0);
    showHealth(anchors, time, setup, state);
    showEvents(find(".events"), time, state.events ?? setup.past_events);
    showSeries(find(".tags tbody"), allSeries, tagRow);
    tags = allSeries.map((series) => {
      const long = allSeries.length <= MANY_TAGS || series === followed;
      const tag = tagAt(series, time, long ? HISTORY_S : SHORT_TRAIL_S);
      showTag(series.element, tag, series === followed);
      return tag;
    });
    aim();
    if (setup.extent) placePlan(plan, setup.extent, camera);
    drawMap(canvas, camera, setup.zones, anchors, tags);
  }

  function aim() {
    [camera.width, camera.height] = [canvas.clientWidth, canvas.clientHeight];
    for (const { x, y } of [...anchors, ...tags.map(({ place }) => place).filter(Boolean)]) camera.include(x, y);
    for (const corner of corners) camera.include(...corner);
    if (setup.extent) for (const corner of [0, 2]) camera.include(...setup.extent.slice(corner));
    if (camera.fitting) camera.fit();
    const target = tags[allSeries.indexOf(followed)]?.place;
    if (target) [camera.x, camera.y] = [target.x, target.y];
  }

  function tagRow(series) {
    const row = fromTemplate("tag").firstElementChild;
    row.style.setProperty("--hue", series.hue);
    row.onclick = () => follow(series);
    return row;
  }

  function follow(series) {
    followed = followed === series ? null : series;
    redraw();
  }

  steer(camera, canvas, {
    zoomed: redraw,
    dragged() {
      followed = null;
      redraw();
    },
    clicked(left, top) {
      const [x, y] = camera.toSite(left, top);
      const gaps = tags.map(({ place }) => (place ? Math.hypot(place.x - x, place.y - y) * camera.scale : Infinity));
      if (Math.min(...gaps) < CLICK_RADIUS_PX) follow(allSeries[gaps.indexOf(Math.min(...gaps))]);
    },
  });
  find(".in").onclick = () => camera.move(ZOOM_STEP);
  find(".out").onclick = () => camera.move(1 / ZOOM_STEP);
  find(".fit").onclick = () => {
    camera.forgetBounds();
    [camera.fitting, followed] = [true, null];
  };
  find(".zoom").onclick = redraw;
  find(".anchors tbody").append(...anchors.map(({ element }) => element));
  if (setup.extent) Object.assign(plan, { src: `floor-plan?${Date.now()}${STRETCH_SVG}`, hidden: false });
  const player = setup.mode === "file" && allSeries.length ? timePlayer(find(".player"), allSeries, redraw) : null;
  const resizing = new ResizeObserver(redraw);
  resizing.observe(canvas);

  return {
    update(...news) {
      [allSeries, now, state] = news;
      find(".anchors").hidden = !Object.keys(state.health).length;
      redraw();
    },
    remark: () => setup.extent && planRemark(plan, setup.extent),
    close() {
      player?.stop();
      resizing.disconnect();
      cancelAnimationFrame(frame);
    },
  };
}

/** A tag as it was at `time`: its last known place, its trail, and its fault if that place is not current. */
function tagAt(series, time, trailSeconds) {
  const index = series.indexAt(time);
  const status = series.samples[index]?.[1];
  const silence = series.silence(time);
  const patience = series.patience(index);
  const trail = [];
  let before = -Infinity;
  for (const [at, sampleStatus, x, y] of series.between(time - trailSeconds, time)) {
    if (at - before > patience) trail.push(null);
    trail.push(sampleStatus === "ok" ? [x, y] : null);
    before = at;
  }
  let seen = index;
  while (seen >= 0 && series.samples[seen][1] !== "ok") seen--;
  const [, , x, y, z, std] = series.samples[seen] ?? [];
  let fault = status === "ok" ? "" : inWords(status ?? "Not heard yet");
  if (silence) fault = `Lost: no data for ${duration(silence)}`;
  return { name: series.name, hue: series.hue, place: seen < 0 ? null : { x, y, z, std }, trail, fault };
}

function showTag(row, { name, place, fault }, followed) {
  const { x, y, z, std } = fault ? {} : place;
  row.classList.toggle("failed", Boolean(fault));
  row.querySelector("button").setAttribute("aria-pressed", followed);
  fill(row, { name, fault, x: number(x, 2), y: number(y, 2), z: number(z, 2), std: number(std, 2) });
}

function placePlan(plan, [left, bottom, right, top], camera) {
  const [x, y] = camera.toScreen(left, top);
  const box = { left: x, top: y, width: (right - left) * camera.scale, height: (top - bottom) * camera.scale };
  for (const [name, pixels] of Object.entries(box)) plan.style[name] = `${pixels}px`;
}

function planRemark(plan, [left, bottom, right, top]) {
  if (!plan.complete) return "";
  if (!plan.naturalWidth) return "The browser cannot read the floor plan. Export it again, as a PNG file.";
  const stretch = (right - left) / (top - bottom) / (plan.naturalWidth / plan.naturalHeight);
  const stretched = Math.max(stretch, 1 / stretch) > NOTABLE_STRETCH;
  return stretched ? "The floor plan is stretched, because --extent has other proportions than the picture." : "";
}
