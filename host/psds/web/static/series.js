// The samples of one link or tag, in order of time. Each sample is an array that starts with its time and status.

export const HISTORY_S = 30;
const LEAST_PATIENCE_S = 2;

export class Series {
  samples = [];

  constructor(name, index) {
    this.name = name;
    this.hue = 25 + 300 * ((0.62 + 0.382 * index) % 1); // golden steps keep colours apart, and red is for faults
  }

  /** Takes the server's samples from `since` on in place of its own, and forgets those that are too old to show. */
  replace(since, samples) {
    const kept = this.samples.filter(([time]) => time < since);
    const old = kept.findIndex(([time]) => time > since - HISTORY_S);
    this.samples = kept.slice(Math.max(0, (old < 0 ? kept.length : old) - 4)).concat(samples);
  }

  /** The index of the last sample at or before `time`, or -1. */
  indexAt(time) {
    let low = 0;
    let high = this.samples.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.samples[middle][0] <= time) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  between(from, to) {
    return this.samples.slice(this.indexAt(from) + 1, this.indexAt(to) + 1);
  }

  /** How long a sample stays current. It is longer where samples come slowly. */
  patience(index) {
    const times = this.samples.slice(Math.max(0, index - 4), index + 2).map(([time]) => time);
    const steps = times.slice(1).map((time, at) => time - times[at]).sort((a, b) => a - b);
    return Math.max(LEAST_PATIENCE_S, 2.5 * (steps[(steps.length - 1) >> 1] ?? 0));
  }

  /** For how many seconds it has been silent at `time`, or 0 if its last sample is still current. */
  silence(time) {
    const index = this.indexAt(time);
    const age = index < 0 ? 0 : time - this.samples[index][0];
    return age > this.patience(index) ? age : 0;
  }
}
