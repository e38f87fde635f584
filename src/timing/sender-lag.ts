/**
 * A sender holds a frame back for a while. Where frames differ in length, so does that while, and the delay then moves
 * though neither the clock nor the network has. It is taken out of the arrivals before anything is read from them.
 */
import { clamp, sum } from '../collections.js';
import { MAX_DEPTH } from './b-frames/display-order.js';
import type { Arrivals } from './delays.js';
import { type MediaTime, withClaims } from './media-time.js';
import { quantile, riseOf } from './series.js';

/** No more changes of pace than this are looked at. */
const MAX_CHANGES = 256;
/** A larger one, such as a step of the timestamps, counts for no more. */
const MAX_CHANGE_US = 500_000;
/** A lag is believed if it leaves at most this share of the misfit. */
const MAX_MISFIT_SHARE = 0.6;
/** Loss changes the pace too, but at a smaller share of the pictures than this, and not for this many in a row. */
const VARIABLE = { share: 0.15, run: 4 } as const;
/** The least and the most by which a lag leaves the floor in doubt, in the stream's longer intervals. */
const DOUBT = { min: 2, max: 8 } as const;

/** Frames from 1 on, spread evenly over those that pass. */
function changesWhere(length: number, isChange: (frame: number) => boolean): number[] {
  const all: number[] = [];
  for (let i = 1; i < length; i++) if (isChange(i)) all.push(i);
  const stride = Math.ceil(all.length / MAX_CHANGES);
  return all.filter((_, n) => n % stride === 0);
}

const largestRise = (series: Float64Array): number =>
  series.reduce((most, _, i) => (i > 0 ? Math.max(most, riseOf(series, i)) : 0), 0);

/** A microphone's packet leaves when its last sample has been taken. One from a file may leave at its first. */
export function allowForDurations(arrivalsUs: Float64Array, durationsUs: Float64Array, media: MediaTime): void {
  const { gaplessUs, claimsUs, intervalUs } = media;
  let gainUs = 0;
  for (const i of changesWhere(durationsUs.length, (frame) => durationsUs[frame] !== durationsUs[frame - 1])) {
    const waitUs = riseOf(arrivalsUs, i) - riseOf(gaplessUs, i) - (claimsUs[i] as number);
    gainUs += Math.abs(waitUs) - Math.abs(waitUs - riseOf(durationsUs, i));
  }
  if (gainUs <= 0) return;
  for (let i = 0; i < arrivalsUs.length; i++)
    arrivalsUs[i] = (arrivalsUs[i] as number) - (durationsUs[i] as number) + intervalUs;
}

/**
 * An encoder gives out a picture when it has taken in a later one, and a file is sent by decode times, which are those of
 * earlier ones. At a variable frame rate, arrival then keeps the pace of the timestamps some pictures ahead or behind.
 * Returns whether it did.
 */
export function allowForLag(arrivals: Arrivals, media: MediaTime): boolean {
  const { intervalUs, order } = media;
  const { timesUs } = arrivals;
  const { length } = timesUs;
  if (!hasVariableRate(media)) return false;
  const shownUs = withClaims(media);
  const lag = lagOf(timesUs, shownUs, media);
  if (lag === 0 && !order) return false;
  const sentUs = timesUs.slice();
  for (let i = 0; i < length; i++) {
    const paired = clamp(i, Math.max(0, lag), length - 1 + Math.min(0, lag));
    const delayUs = (sentUs[paired - lag] as number) - (shownUs[paired] as number);
    timesUs[i] = (shownUs[i] as number) + delayUs + lag * intervalUs;
  }
  // After a loss, the next few pictures are paired with their neighbours' arrivals, so they are off by the hole.
  const longUs = quantile(length - 1, 0.98, (i) => riseOf(shownUs, i + 1));
  const holeUs = Math.min(largestRise(shownUs), largestRise(sentUs));
  arrivals.doubtUs = clamp(holeUs + longUs, DOUBT.min * longUs, DOUBT.max * longUs);
  return true;
}

function hasVariableRate({ gaplessUs, claimsUs, intervalUs }: MediaTime): boolean {
  let [count, run] = [0, 0];
  for (let i = 1; i < claimsUs.length && run < VARIABLE.run; i++) {
    const isOdd = (claimsUs[i] as number) > intervalUs / 2 || riseOf(gaplessUs, i) < (2 * intervalUs) / 3;
    run = isOdd ? run + 1 : 0;
    count += Math.sign(run);
  }
  return run === VARIABLE.run || count > VARIABLE.share * claimsUs.length;
}

function lagOf(arrivalsUs: Float64Array, shownUs: Float64Array, { intervalUs, order }: MediaTime): number {
  const isInside = (i: number): boolean => i > MAX_DEPTH + 1 && i + MAX_DEPTH < shownUs.length;
  const changeAt = (i: number): number => Math.abs(riseOf(shownUs, i) - riseOf(shownUs, i - 1));
  const changes = changesWhere(shownUs.length, (i) => isInside(i) && changeAt(i) > intervalUs / 3);
  const misfitOf = (lag: number): number => {
    const offAt = (i: number): number => Math.abs(riseOf(arrivalsUs, i - lag) - riseOf(shownUs, i));
    return sum(changes, (i) => Math.min(changeAt(i), offAt(i - 1) + offAt(i), MAX_CHANGE_US));
  };
  let [best, least] = [0, MAX_MISFIT_SHARE * misfitOf(0)];
  for (let lag = -(order?.depth ?? 0); lag <= MAX_DEPTH; lag++) {
    const misfit = misfitOf(lag);
    if (misfit < least) [best, least] = [lag, misfit];
  }
  return best;
}
