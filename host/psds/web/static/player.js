// The time slider under the map of a file.

import { setText } from "./dom.js";

/** Calls `changed` whenever `time` moves. It starts at the end of the file. */
export function timePlayer(element, allSeries, changed) {
  const [button, slider, output, speed] = element.children;
  const start = Math.min(...allSeries.map(({ samples }) => samples[0][0]));
  const end = Math.max(...allSeries.map(({ samples }) => samples.at(-1)[0]));
  const player = { time: end, stop };
  let frame = null;

  function seek(time) {
    player.time = Math.min(time, end);
    slider.value = player.time - start;
    const tenths = Math.round(10 * (player.time - start));
    setText(output, `${Math.floor(tenths / 600)}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`);
    output.title = `time_s = ${player.time.toFixed(2)}`;
    changed();
  }

  function play(beforeMs) {
    frame = requestAnimationFrame(() => {
      const nowMs = performance.now();
      seek(player.time + ((nowMs - beforeMs) / 1000) * speed.value);
      if (player.time < end) play(nowMs);
      else stop();
    });
  }

  function stop() {
    cancelAnimationFrame(frame);
    frame = null;
    setText(button, "Play");
  }

  button.onclick = () => {
    if (frame !== null) return stop();
    if (player.time >= end) seek(start);
    setText(button, "Pause");
    play(performance.now());
  };
  slider.max = end - start;
  slider.oninput = () => seek(start + slider.valueAsNumber);
  element.hidden = false;
  seek(end);
  return player;
}
