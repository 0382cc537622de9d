// Paints the map: the grid, the zones, the anchors, and the tags with their trails and uncertainty.

import { number } from "./dom.js";

const LEAST_GRID_PX = 48;
const TRAIL_SHADES = 4;
const LONGEST_LABEL = 28;

export function drawMap(canvas, camera, zones, anchors, tags) {
  const [width, height] = [camera.width, camera.height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, camera.width, camera.height);
  pen.lineJoin = "round";

  const lightness = colour("tag-lightness");
  const shade = (tag, alpha) => `hsl(${tag.hue} 75% ${lightness} / ${alpha})`;
  pen.font = `11px ${style.fontFamily}`;
  drawGrid(pen, camera, colour);
  for (const zone of zones) drawZone(pen, camera, zone, colour);
  for (const tag of tags) drawTrail(pen, camera, tag, shade);
  pen.font = `600 13px ${style.fontFamily}`;
  for (const anchor of anchors) drawAnchor(pen, camera, anchor, colour);
  for (const tag of tags) if (tag.place) drawTag(pen, camera, tag, shade, colour);
}

function drawGrid(pen, camera, colour) {
  const least = LEAST_GRID_PX / camera.scale;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => decade * factor >= least);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const [left, top] = camera.toSite(0, 0);
  const [right, bottom] = camera.toSite(camera.width, camera.height);
  const line = (...box) => {
    pen.fillStyle = colour("grid");
    pen.fillRect(...box);
    pen.fillStyle = colour("soft");
  };
  pen.textAlign = "left";
  let free = 30; // long coordinates get a label only where there is room
  for (let index = Math.ceil(left / step); index * step < right; index++) {
    const x = Math.round(camera.toScreen(index * step, 0)[0]);
    const text = number(index * step, decimals, " m");
    line(x, 0, 1, camera.height);
    if (x < free || x + pen.measureText(text).width + 4 > camera.width) continue;
    pen.fillText(text, x + 4, camera.height - 6);
    free = x + pen.measureText(text).width + 8;
  }
  for (let index = Math.ceil(bottom / step); index * step < top; index++) {
    const y = Math.round(camera.toScreen(0, index * step)[1]);
    line(0, y, camera.width, 1);
    if (y < camera.height - 16) pen.fillText(number(index * step, decimals), 6, y - 4);
  }
}

/** Its name is at the highest corner of each part. */
function drawZone(pen, camera, zone, colour) {
  for (const rings of zone.polygons) {
    const path = new Path2D();
    for (const ring of rings) ring.forEach((corner, at) => path[at ? "lineTo" : "moveTo"](...camera.toScreen(...corner)));
    Object.assign(pen, { fillStyle: colour("accent"), strokeStyle: colour("accent"), lineWidth: 1, globalAlpha: 0.1 });
    pen.fill(path, "evenodd");
    pen.globalAlpha = 1;
    pen.stroke(path);
    const [x, y] = camera.toScreen(...rings[0].toSorted((a, b) => b[1] - a[1] || a[0] - b[0])[0]);
    label(pen, shortened(zone.name), x + 5, y + 14, colour("accent"), colour("card"));
  }
}

/** The trail fades with age, and is broken wherever the tag had no position. */
function drawTrail(pen, camera, tag, shade) {
  const length = Math.ceil(tag.trail.length / TRAIL_SHADES);
  pen.lineWidth = 2.5;
  for (let part = 0; part < TRAIL_SHADES; part++) {
    let joined = false;
    pen.beginPath();
    for (const point of tag.trail.slice(part * length, (part + 1) * length + 1)) {
      if (point) pen[joined ? "lineTo" : "moveTo"](...camera.toScreen(...point));
      joined = Boolean(point);
    }
    pen.strokeStyle = shade(tag, (0.8 * (part + 1)) / TRAIL_SHADES);
    pen.stroke();
  }
}

function drawAnchor(pen, camera, anchor, colour) {
  const [x, y] = camera.toScreen(anchor.x, anchor.y);
  const ink = colour(["bad", "warn"].includes(anchor.kind) ? anchor.kind : "text");
  pen.beginPath();
  pen.moveTo(x, y - 9);
  pen.lineTo(x + 8, y + 5);
  pen.lineTo(x - 8, y + 5);
  pen.closePath();
  paint(pen, ink, colour("card"));
  pen.textAlign = "center";
  label(pen, shortened(anchor.name), x, y + 20, ink, colour("card"));
}

/** A tag without a position is a hollow ring where it was last seen. */
function drawTag(pen, camera, tag, shade, colour) {
  const [x, y] = camera.toScreen(tag.place.x, tag.place.y);
  if (!tag.fault) {
    pen.beginPath();
    pen.arc(x, y, tag.place.std * camera.scale, 0, 2 * Math.PI);
    paint(pen, shade(tag, 0.16), shade(tag, 0.4), 1);
  }
  pen.beginPath();
  pen.arc(x, y, 6.5, 0, 2 * Math.PI);
  if (tag.fault) paint(pen, colour("card"), colour("bad"));
  else paint(pen, shade(tag, 1), colour("card"));
  const text = shortened(tag.name) + (tag.fault ? " ?" : "");
  const side = x + 11 + pen.measureText(text).width > camera.width ? -1 : 1;
  pen.textAlign = side > 0 ? "left" : "right";
  label(pen, text, x + 11 * side, y - 7, colour(tag.fault ? "bad" : "text"), colour("card"));
}

function paint(pen, fillStyle, strokeStyle, lineWidth = 2) {
  Object.assign(pen, { fillStyle, strokeStyle, lineWidth });
  pen.fill();
  pen.stroke();
}

function label(pen, text, x, y, fillStyle, strokeStyle) {
  Object.assign(pen, { fillStyle, strokeStyle, lineWidth: 3 });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

/** Similar names tend to differ at one end, so the middle goes. */
function shortened(name) {
  return name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL / 2 - 1)}…${name.slice(-LONGEST_LABEL / 2)}` : name;
}
