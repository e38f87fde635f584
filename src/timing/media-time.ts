/** What the media itself says of time: its timestamps, and for audio its samples. Arrival has its say later. */
import { timestampDelta } from '../rtp/packet.js';
import { type DisplayOrder, displayOrder } from './b-frames/display-order.js';
import type { Frames } from './frame-log.js';
import { maxOf, minOf, quantile } from './series.js';

/** One number for each frame, in the order in which they play. */
export interface MediaTime {
  /** Its time if every frame followed the one before with no gap. */
  gaplessUs: Float64Array;
  /** The gap before it that its timestamp claims. */
  claimsUs: Float64Array;
  /** How much further its timestamp has moved than its gapless time. It is negative at a step back. */
  excessesUs: Float64Array;
  /** A smaller excess than this is the noise of the timestamps. */
  noiseUs: number;
  /** The usual time from one frame to the next. */
  intervalUs: number;
  /** How many times as fast as the samples the timestamps run. */
  scale: number;
  order: DisplayOrder | undefined;
}

/** A smaller gap is rounding, unless packets are shorter still. */
const MIN_GAP_US = 5000;
/** Sound has a gap only if the timestamps stay ahead for this many packets, so strays and sloppy stamps make none. */
const LASTING_PACKETS = 6;
/** Timestamps that steadily outrun the samples by less than this are a wrong rate, and never a gap in every packet. */
const MIN_SPARSE_SCALE = 1.5;
const USUAL_INTERVAL_US = 40_000;

/** With `trustsTimestamps`, audio's timestamps are taken to have the rate that was declared. */
export function mediaTime(frames: Frames, rateHz: number, trustsTimestamps: boolean): MediaTime {
  const stampsUs = unwrapped(frames.timestamps, rateHz);
  return (frames.durationsUs[0] as number) > 0
    ? bySamples(frames, stampsUs, trustsTimestamps ? 1 : scaleOf(frames, stampsUs))
    : byInterval(stampsUs, frames.arrivalsUs);
}

/** Each frame's time if every gap that its timestamps claim were true. */
export function withClaims({ gaplessUs, claimsUs }: MediaTime): Float64Array {
  const timesUs = gaplessUs.slice();
  for (let i = 0, claimedUs = 0; i < timesUs.length; i++) {
    claimedUs += claimsUs[i] as number;
    timesUs[i] = (timesUs[i] as number) + claimedUs;
  }
  return timesUs;
}

function unwrapped(timestamps: Float64Array, rateHz: number): Float64Array {
  const stampsUs = new Float64Array(timestamps.length);
  for (let i = 1, ticks = 0; i < stampsUs.length; i++) {
    ticks += timestampDelta(timestamps[i] as number, timestamps[i - 1] as number);
    stampsUs[i] = (ticks * 1e6) / rateHz;
  }
  return stampsUs;
}

/** Timestamps that outrun the samples in most packets are too fast, unless arrival shows that the sender is muted. */
function scaleOf({ durationsUs, arrivalsUs }: Frames, stampsUs: Float64Array): number {
  const span = Math.min(LASTING_PACKETS, stampsUs.length - 1);
  const paceOf = (timesUs: Float64Array, share: number): number =>
    quantile(stampsUs.length - span, share, (start) => {
      let samplesUs = 0;
      for (let i = start; i < start + span; i++) samplesUs += durationsUs[i] as number;
      return ((timesUs[start + span] as number) - (timesUs[start] as number)) / samplesUs;
    });
  if (stampsUs.length <= 2 * LASTING_PACKETS) return 1;
  const [low, usual] = [paceOf(stampsUs, 0.25), paceOf(stampsUs, 0.5)];
  if (Math.abs(low - 1) < 0.01 || Math.abs(usual - 1) < 0.01) return 1;
  const isMuted = low >= MIN_SPARSE_SCALE && paceOf(arrivalsUs, 0.75) > Math.sqrt(low);
  return isMuted ? 1 : Math.max(0, usual < 1 ? usual : low);
}

function bySamples({ durationsUs }: Frames, stampsUs: Float64Array, scale: number): MediaTime {
  const { length } = stampsUs;
  const [gaplessUs, claimsUs, excessesUs] = [
    new Float64Array(length),
    new Float64Array(length),
    new Float64Array(length),
  ];
  // The stamps become how far they are ahead of the samples.
  const aheadUs = stampsUs;
  for (let i = 1; i < length; i++) {
    gaplessUs[i] = (gaplessUs[i - 1] as number) + (durationsUs[i - 1] as number);
    aheadUs[i] = scale > 0 ? (stampsUs[i] as number) / scale - (gaplessUs[i] as number) : 0;
    excessesUs[i] = (aheadUs[i] as number) - (aheadUs[i - 1] as number);
  }
  const intervalUs = quantile(length, 0.5, (i) => durationsUs[i] as number);
  const minGapUs = Math.min(MIN_GAP_US, intervalUs / 2);
  for (let i = 1; i < length; i++) {
    if ((excessesUs[i] as number) < minGapUs) continue;
    const lastingUs = minOf(aheadUs, i, i + LASTING_PACKETS) - maxOf(aheadUs, i - LASTING_PACKETS, i);
    if (lastingUs >= minGapUs) claimsUs[i] = lastingUs;
  }
  const noiseUs = Math.max(minGapUs, -6 * quantile(length, 0.2, (i) => excessesUs[i] as number));
  return { gaplessUs, claimsUs, excessesUs, noiseUs, intervalUs, scale, order: undefined };
}

/** Without samples, a frame is taken to last for the usual interval. A shorter one is believed, but not a step back. */
function byInterval(stampsUs: Float64Array, arrivalsUs: Float64Array): MediaTime {
  const { length } = stampsUs;
  const order = displayOrder(stampsUs, arrivalsUs);
  const shownUs = order?.shownUs ?? stampsUs;
  const stepAt = (i: number): number => (shownUs[i + 1] as number) - (shownUs[i] as number);
  const intervalUs = quantile(length - 1, 0.49, (i) => (stepAt(i) > 0 ? stepAt(i) : Number.NaN)) || USUAL_INTERVAL_US;
  const [gaplessUs, claimsUs, excessesUs] = [
    new Float64Array(length),
    new Float64Array(length),
    new Float64Array(length),
  ];
  const noiseUs = Math.min(MIN_GAP_US, intervalUs / 8);
  for (let i = 1; i < length; i++) {
    const stepUs = stepAt(i - 1);
    const advanceUs = stepUs > 0 && stepUs < intervalUs + noiseUs ? stepUs : intervalUs;
    gaplessUs[i] = (gaplessUs[i - 1] as number) + advanceUs;
    excessesUs[i] = stepUs - advanceUs;
    claimsUs[i] = Math.max(0, stepUs - advanceUs);
  }
  return { gaplessUs, claimsUs, excessesUs, noiseUs, intervalUs, scale: 1, order };
}
